# A conda-forge environment. docs/install.md says what has been tested.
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
