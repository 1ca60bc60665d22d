"""The result of a run."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.flux import heat_flux

if TYPE_CHECKING:
    from radheat_dolfinx.assembly.assembler import Assembler

FIELDS = ("mean", "std", "standard_error")
LARGE = ("points", "cells", "mean", "std", "phase", "material", "conductivity")
QUANTILES = (5, 50, 95)


@dataclass(frozen=True, eq=False)
class Probe:
    """The temperature at one point or over a region, at t = 0 and after every step.

    Attributes:
        times: (times,).
        mean: The mean over the samples, (times,).
        std: Their standard deviation.
        standard_error: The Monte Carlo error of the mean.
        quantiles: The 5, 50 and 95 % quantiles, by those numbers.
        peak: Statistics of each sample's highest temperature over time: ``mean``, ``std``,
            ``standard_error``, ``q05``, ``q50``, ``q95`` and ``max``, and its mean ``time``.
    """

    times: Array
    mean: Array
    std: Array
    standard_error: Array
    quantiles: dict[int, Array]
    peak: dict[str, float]

    COLUMNS: ClassVar = ("mean", "std", "standard_error", *(f"q{q:02}" for q in QUANTILES))

    def columns(self) -> list[Array]:
        """The series in the order of `COLUMNS`."""
        return [self.mean, self.std, self.standard_error, *self.quantiles.values()]


@dataclass(frozen=True, eq=False)
class Result:
    """The statistics of the temperature.

    Attributes:
        times: The saved times, from 0. A steady state has one.
        points: The nodes, (nodes, dimension). On a grid, x runs fastest.
        cells: The nodes of each cell, in DOLFINx's order.
        mean: The mean temperature, (times, nodes).
        std: Its standard deviation, with divisor N − 1, (times, nodes).
        phase: Each cell's label.
        material: The place of each cell's material among the case's.
        conductivity: (cells,), or (cells, dimension, dimension).
        probes: The probes, by name.
        summary: What ``summary.json`` holds.
        stored_flux: The `heat_flux`, where the conductivity depends on the temperature.
    """

    times: Array = field(repr=False)
    points: Array = field(repr=False)
    cells: Array = field(repr=False)
    mean: Array = field(repr=False)
    std: Array = field(repr=False)
    phase: Array = field(repr=False)
    material: Array = field(repr=False)
    conductivity: Array = field(repr=False)
    probes: dict[str, Probe] = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    stored_flux: Array | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        nodes, times = len(self.points), len(self.times)
        return f"<Result: {self.samples:,} samples, {nodes:,} nodes, {times} times>"

    def _repr_html_(self) -> str:
        from radheat_dolfinx.results.pages import short_form

        return short_form(self)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            # A large result leaves its arrays in the folder until they are asked for.
            if name not in LARGE or "_read" not in vars(self):
                raise AttributeError(f"'Result' object has no attribute {name!r}")
            return vars(self).setdefault(name, self._read(name, slice(None)))

    def __getstate__(self) -> dict[str, Any]:
        state = {part.name: getattr(self, part.name) for part in fields(self)}
        return (
            state | {"stored_flux": self.heat_flux}
            if self.summary.get("varying_conductivity")
            else state
        )

    @cached_property
    def heat_flux(self) -> Array:
        """−κ∇(mean) in the middle of each cell, (times, cells, dimension)."""
        if self.summary.get("varying_conductivity"):
            held = vars(self)
            return (
                self.stored_flux
                if self.stored_flux is not None
                else held["_read"]("heat_flux", slice(None))
            )
        domain = Domain(self.points, self.cells, self.phase)
        return np.array([heat_flux(domain, self.conductivity, mean) for mean in self.mean])

    @property
    def samples(self) -> int:
        """The number of samples."""
        return self.summary["samples"]

    @property
    def standard_error(self) -> Array:
        """The Monte Carlo error of the mean, (times, nodes)."""
        return self.std / np.sqrt(self.samples)

    @property
    def error_estimate(self) -> float | None:
        """The mean's relative energy error against the fine space; None in that space itself."""
        return self.summary["error_estimate"]

    @property
    def errors(self) -> dict[str, dict[str, dict[str, float | None]]] | None:
        """The error budget in degrees, by probe, statistic and part; None in a result of 1.0."""
        return self.summary.get("errors")

    @property
    def exceedance(self) -> dict[str, dict[str, Any]] | None:
        """For each limit: the chance that its probe's peak exceeds it, and the interval."""
        return self.summary.get("exceedance")

    @property
    def sensitivity(self) -> dict[str, Any] | None:
        """The Sobol indices, by probe, ``end`` or ``peak``, and input."""
        return self.summary.get("sensitivity")

    @property
    def heat_flow(self) -> dict[str, float]:
        """The mean inward flow through each boundary at the end."""
        return self.summary["heat_flow"]

    @property
    def warnings(self) -> list[str]:
        """What the run warned of."""
        return self.summary["warnings"]

    def function(self, name: str = "mean", index: int = -1) -> Any:
        """A field at ``times[index]``, as a DOLFINx function on a mesh on ``COMM_SELF``."""
        from radheat_dolfinx.runtime.stack import dolfinx

        function = dolfinx.fem.Function(self._assembler.space, name=name)
        function.x.array[:] = self._field(name, index)[self._assembler.node_of_dof]
        return function

    def _field(self, name: str, index: int) -> Array:
        if name not in FIELDS:
            raise CaseError("", f"there is no field {name!r}. {suggestion(name, FIELDS)}")
        if name == "standard_error":
            return self._field("std", index) / np.sqrt(self.samples)
        held = vars(self)
        return held[name][index] if name in held else held["_read"](name, index)

    def _highest(self) -> Array:
        """The highest mean temperature at each saved time."""
        return np.array([self._field("mean", index).max() for index in range(len(self.times))])

    @cached_property
    def _assembler(self) -> "Assembler":
        from radheat_dolfinx.assembly.assembler import Assembler

        return Assembler.of_cells(Domain(self.points, self.cells, self.phase))

    @cached_property
    def _norms(self) -> tuple[Any, Any]:
        return self._assembler.mass(1.0), self._assembler.stiffness(self.conductivity)


class Errors(NamedTuple):
    """Relative errors in the L2 norm and in the energy norm, (∫ κ∇e·∇e)^½."""

    l2: float
    energy: float


def relative_errors(
    result: Result, reference: Result, name: str = "mean", index: int = -1
) -> Errors:
    """The paper's two errors of `result` against `reference`, at ``times[index]``.

    Args:
        result: The result to judge.
        reference: A result on the same mesh, usually from the fine space.
        name: The field: ``"mean"`` or ``"std"``.
        index: Which saved time; the last by default.
    """
    require_same_mesh(result, reference, index)
    exact = reference._field(name, index)
    both = np.column_stack([result._field(name, index) - exact, exact])
    mass, stiffness = reference._norms
    # A constant has no energy, but at high contrast its rounding errors do.
    pairs = ((mass, both), (stiffness, both - np.median(both, axis=0)))
    squares = [np.abs(np.einsum("ik,ik->k", f, matrix @ f)) for matrix, f in pairs]
    return Errors(
        *(float(np.sqrt(e / size)) if size else np.inf if e else 0.0 for e, size in squares)
    )


def require_same_mesh(result: Result, reference: Result, index: int) -> None:
    """Refuse to compare results whose nodes or times differ."""
    slack = 1e-9 * np.ptp(reference.points)
    if (
        result.points.shape != reference.points.shape
        or np.abs(result.points - reference.points).max() > slack
    ):
        raise CaseError("", "the two results are on different meshes. Run both on one.")
    if not np.isclose(result.times[index], reference.times[index], rtol=1e-9, atol=0):
        raise CaseError("", "the two results were saved at different times. Save both alike.")
