"""How large a mesh will be, known before it is made."""

import math

from fvepp.runtime import limits
from fvepp.runtime.errors import InputError

# The measure per vertex, in units of h to the dimension.
_MEASURE_PER_VERTEX = {1: 1.0, 2: math.sqrt(3) / 2, 3: 1.0}
_MESHING_BYTES_PER_VERTEX = 1000
_DEFAULT_VERTICES = {1: 400, 2: 5000, 3: 8000}


def vertex_estimate(measure: float, dimension: int, h: float) -> float:
    try:
        return (1 + (measure / _MEASURE_PER_VERTEX[dimension]) ** (1 / dimension) / h) ** dimension
    except OverflowError:
        return math.inf


def default_h(measure: float, dimension: int) -> float:
    per_vertex = measure / _MEASURE_PER_VERTEX[dimension] / _DEFAULT_VERTICES[dimension]
    return float(f"{per_vertex ** (1 / dimension):.2g}")


def check_vertices(count: float, source: str) -> None:
    most = min(limits.VERTICES, limits.memory_bytes() / _MESHING_BYTES_PER_VERTEX)
    if count > most:
        raise InputError(
            f"{source}: the mesh would have about {count:.2g} vertices, and the limit on this "
            f"machine is {most:.2g}. Use a larger h."
        )
