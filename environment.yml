# From the project's root: conda env create -f environment.yml
name: radheat
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - slepc4py
  - mpi4py
  - mpich
  - c-compiler
  - emcee
  - pint
  # These link to HDF5 or BLAS, so they come from the same channel as DOLFINx.
  - h5py
  - numpy
  - scipy
  - pyvista
  - python-gmsh
  - pip
  - pip:
      - .[formats]
