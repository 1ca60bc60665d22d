"""Set MPICH up for a job before MPI starts, and test that the transport between nodes works.

MPICH's UCX transport never completes a receive from "any source" if the message has arrived from
another node before the receive is posted. PETSc and MUMPS use such receives, so they would hang on
a mesh that several nodes share. MPICH's other transport, OFI, has no such fault.
"""

import os
import shutil
import subprocess
import sys
import time
from typing import Any

from radheat_dolfinx.runtime import launch

FAULT = (
    "MPI's transport between the nodes loses messages that PETSc needs, as MPICH's UCX transport "
    "does. Set MPIR_CVAR_CH4_NETMOD=ofi, or import radheat_dolfinx before mpi4py and DOLFINx"
)
"""What to tell the user where `loses_messages` is true."""

# MPICH reads each setting under all three prefixes.
_PREFIXES = ("MPIR_CVAR_", "MPICH_", "MPIR_PARAM_")
_UCX_CHOICES = ("UCX_TLS", "UCX_NET_DEVICES")
# MPICH's settings that make one machine act as several nodes.
_SIMULATED_NODES = ("NUM_CLIQUES", "ODD_EVEN_CLIQUES", "NOLOCAL", "NO_LOCAL")
_PATIENCE = 1.0  # The seconds to wait for a receive whose message has already arrived.
_TAG = 2


def configure_mpich() -> None:
    """Choose MPICH's settings for this job, but leave each that the user has chosen."""
    ranks, here = launch.launched_ranks(), launch.ranks_on_this_node()
    if ranks == 1:
        return
    if not _is_set("CH4_PROGRESS_THROTTLE"):
        # A rank that waits inside MPI then sleeps briefly, and leaves its core to one that works.
        os.environ["MPIR_CVAR_CH4_PROGRESS_THROTTLE"] = "1"
    several_nodes = here != ranks or any(map(_is_set, _SIMULATED_NODES))
    chosen = _is_set("CH4_NETMOD") or any(name in os.environ for name in _UCX_CHOICES)
    if several_nodes and not chosen and _has_both_transports():
        os.environ["MPIR_CVAR_CH4_NETMOD"] = "ofi"


def _is_set(setting: str) -> bool:
    return any(os.environ.get(prefix + setting) for prefix in _PREFIXES)


def _has_both_transports() -> bool:
    """Whether MPICH is built with UCX and OFI. Naming a transport that it lacks would be fatal."""
    folders = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", "")])
    if (program := shutil.which("mpichversion", path=folders)) is None:
        return False
    try:
        device = subprocess.run(
            [program, "--device"],
            capture_output=True,
            text=True,
            timeout=20,
            env=launch.environment_without_launcher(),
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return False
    return "ucx" in device and "ofi" in device


def loses_messages(leaders: Any, any_source: int) -> bool:
    """Whether a receive from any source hangs if its message has already arrived. Collective.

    Args:
        leaders: An mpi4py communicator with one rank from each node.
        any_source: The constant ``MPI.ANY_SOURCE``.
    """
    if leaders.size == 1:
        return False
    sent = leaders.Isend(b"\1", (leaders.rank + 1) % leaders.size, _TAG)
    leaders.Probe((leaders.rank - 1) % leaders.size, _TAG)
    received = leaders.Irecv(bytearray(1), any_source, _TAG)
    deadline = time.monotonic() + _PATIENCE
    while not (arrived := received.Test()) and time.monotonic() < deadline:
        time.sleep(1e-4)
    sent.Wait()
    if not arrived:
        received.Free()
    return not arrived
