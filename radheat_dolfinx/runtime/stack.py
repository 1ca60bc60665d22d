"""The one place that imports MPI, DOLFINx, PETSc and SLEPc, in the order that they need."""

import signal
import sys
import threading

from radheat_dolfinx.errors import RunError

_HANDLED = [signal.SIGHUP, signal.SIGPIPE, signal.SIGQUIT, signal.SIGTERM]
_before = {number: signal.getsignal(number) for number in _HANDLED}
_started = "petsc4py.PETSc" in sys.modules

try:
    # isort: split
    import petsc4py
    from mpi4py import MPI

    # The command line is ours; PETSc's options are in PETSC_OPTIONS.
    petsc4py.init(["radheat", "-no_signal_handler"])

    import basix.ufl
    import dolfinx
    import ufl
    from mpi4py.util import pkl5
    from petsc4py import PETSc
    from slepc4py import SLEPc
except (ImportError, RuntimeError) as error:
    raise RunError(
        f"DOLFINx with PETSc and SLEPc is missing ({str(error).splitlines()[0]}): run "
        "pip install '.[binary]' in this project's folder, or install fenics-dolfinx, petsc4py "
        "and slepc4py from conda-forge or Spack."
    ) from None

if _started:
    # PETSc's handler would answer SIGTERM by aborting. Taking it away resets even the signals
    # that were ignored, as SIGHUP is under nohup, so they are put back.
    PETSc.Sys.popSignalHandler()
    for _number, _handler in _before.items():
        if _handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(_number, _handler)

__all__ = ["MPI", "PETSc", "SLEPc", "basix", "dolfinx", "pkl5", "ufl"]
