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
  - meshio
  - numpy >=2
  - openpyxl
  - pillow
  - pyogrio
  - pyproj
  - python-flint
  - rasterio
  - rich
  - scipy
  - shapely >=2.1
  - sympy
  - tomli-w
  - pip
  - pip:
      - .
