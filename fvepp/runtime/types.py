"""Type aliases."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Json = dict[str, Any]
Comm = Any  # an mpi4py communicator; mpi4py is imported only where it is needed
Sparse = Any  # a SciPy sparse matrix, likewise
