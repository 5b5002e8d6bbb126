# A conda-forge environment. Untested: the project's own checks use the wheels and Debian.
name: fvepp
channels:
  - conda-forge
dependencies:
  - python >=3.12
  - fenics-dolfinx >=0.9,<0.12
  - petsc =*=real*
  - slepc4py
  - c-compiler
  - python-gmsh >=4.13
  - pyvista >=0.44
  - cffi
  - h5py
  - jinja2
  - lark
  - matplotlib-base
  - numpy >=2
  - pillow
  - python-flint
  - rich
  - scipy
  - sympy
  - tomli-w
  - pip
  - pip:
      - .
