"""Pass the user's PETSc options to our solvers, and tell which of them took effect."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime.stack import PETSc

PREFIX = "radheat_"
"""The options prefix of all our PETSc and SLEPc solvers."""

_STOPS_A_SOLVE = re.compile(r"(ksp_[ar]tol|ksp_max_it|ksp_convergence_test|eps_tol)\b")

# For each option that our solvers may read, by its name with the prefix: what the user typed.
_typed: dict[str, str] = {}


@contextmanager
def users_options() -> Iterator[None]:
    """Inside the block, let our solvers read the user's PETSc options that have no prefix.

    Each option is copied under `PREFIX`, unless the user has given it with that prefix too.
    """
    database = PETSc.Options()
    given = database.getAll()
    own = {name: name for name in given if name.startswith(PREFIX)}
    borrowed = {PREFIX + name: name for name in given.keys() - own if PREFIX + name not in own}
    for name, typed in (own | borrowed).items():
        database.delValue(name)  # which clears PETSc's mark that an earlier run has read it
        database.setValue(name, given[typed] or None)
        _typed[name] = f"-{typed} {given[typed] or ''}".rstrip()
    try:
        yield
    finally:
        _typed.clear()
        for name, typed in borrowed.items():
            if database.used(name):
                database.hasName(typed)  # or PETSc would list it as unused when the process ends
            database.delValue(name)


def sets_fine_solver() -> bool:
    """Whether the user has given an option for the fine space's linear solver."""
    return any(name.removeprefix(PREFIX).startswith(("ksp_", "pc_", "mg_")) for name in _typed)


def options_in_effect() -> list[str]:
    """The user's options that this rank's solvers have read so far, as they were typed."""
    database = PETSc.Options()
    return [typed for name, typed in _typed.items() if database.used(name)]


def remark_on(options: Iterable[str]) -> Remarks:
    """A note of the options that took effect, and a warning if one decides when a solve stops."""
    remarks, listed = Remarks(), sorted(set(options))
    if not listed:
        return remarks
    note = f"These PETSc options took effect in the run's solvers: {', '.join(listed)}."
    if not all(option.startswith(f"-{PREFIX}") for option in listed):
        note += (
            f" Options with no prefix reach every solver. Give those for this run the prefix "
            f"{PREFIX}, and those for your own solver a prefix of your own."
        )
    remarks.note(Remark("petsc-options", "", note))
    if stopping := [option for option in listed if _STOPS_A_SOLVE.search(option)]:
        remarks.warn(
            Remark(
                "petsc-stopping-options",
                "",
                f"PETSc's options set when the run's solves stop ({', '.join(stopping)}). The "
                "error bar does not cover what such solves leave. Remove the options, unless they "
                "are meant.",
            )
        )
    return remarks
