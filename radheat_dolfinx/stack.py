"""The one place that imports MPI, DOLFINx, PETSc and SLEPc, in the order that they need."""

from radheat_dolfinx.errors import RunError

try:
    # isort: split
    import petsc4py
    from mpi4py import MPI

    petsc4py.init(["radheat"])  # the command line is ours; PETSc's options are in PETSC_OPTIONS

    import basix.ufl
    import dolfinx
    import ufl
    from petsc4py import PETSc
    from slepc4py import SLEPc
except (ImportError, RuntimeError) as error:
    raise RunError(
        f"DOLFINx with PETSc and SLEPc is missing ({str(error).splitlines()[0]}): run "
        "pip install '.[binary]' in this project's folder, or install fenics-dolfinx, petsc4py "
        "and slepc4py from conda-forge or Spack."
    ) from None

PETSc.Sys.popSignalHandler()  # it would answer SIGTERM by aborting

__all__ = ["MPI", "PETSc", "SLEPc", "basix", "dolfinx", "ufl"]
