"""The result of a run."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.flux import heat_flux
from radheat_dolfinx.results.answer import Answer, Probe
from radheat_dolfinx.results.pages import short_form

if TYPE_CHECKING:
    from radheat_dolfinx.assembly.assembler import Assembler

FIELDS = ("mean", "std", "standard_error")  # The fields on the nodes.
# The arrays that may stay in the result's file until they are used.
LARGE = ("points", "cells", "mean", "std", "phase", "material", "conductivity")


@dataclass(frozen=True, eq=False)
class Result(Answer):
    """The statistics of the temperature, as `solve` and `load_result` return them.

    Temperatures are on the case's scale. Other units are the case's own, and are given here for SI.
    The main entries of the summary are properties too: `samples`, `errors`, `error_estimate`,
    `exceedance`, `sensitivity`, `heat_flow` and `warnings`.

    Attributes:
        times: The times in s at which fields were saved, from 0, (times,). A steady state has one.
        points: The coordinates of the nodes in m, (nodes, dimension). On a grid, x changes fastest.
        cells: The nodes of each cell, in DOLFINx's order, (cells, vertices).
        mean: The mean temperature over the samples, (times, nodes); NaN inside a vacuum.
        std: The standard deviation of the temperature, with the divisor N − 1, (times, nodes).
        phase: Each cell's label in the geometry, (cells,).
        material: The index of each cell's material among the case's materials, (cells,).
        conductivity: Each cell's conductivity in W/(m K), (cells,); or, if a material is
            anisotropic, (cells, dimension, dimension).
        probes: The probes, by name.
        summary: The content of ``summary.json``.
        stored_flux: The heat flux as the run computed it, if a conductivity depends on the
            temperature or on a parameter. Read `heat_flux`, which works in every case.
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
        return short_form(self, self._highest().max(), self.points.shape[1])

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            # A large result leaves its arrays in the folder until they are asked for.
            if name not in LARGE or "_read" not in vars(self):
                raise AttributeError(f"'Result' object has no attribute {name!r}")
            return vars(self).setdefault(name, self._read(name, slice(None)))

    def __getstate__(self) -> dict[str, Any]:
        state = {part.name: getattr(self, part.name) for part in fields(self)}
        if self.summary.get("varying_conductivity"):
            state["stored_flux"] = self.heat_flux
        return state

    @cached_property
    def heat_flux(self) -> Array:
        """The heat flux −κ∇(mean) at each cell's centre, in W/m², (times, cells, dimension)."""
        if self.summary.get("varying_conductivity"):
            if self.stored_flux is not None:
                return self.stored_flux
            return vars(self)["_read"]("heat_flux", slice(None))
        domain = Domain(self.points, self.cells, self.phase)
        return np.array([heat_flux(domain, self.conductivity, mean) for mean in self.mean])

    @property
    def standard_error(self) -> Array:
        """The Monte Carlo error of the mean, std / √N for N samples, (times, nodes)."""
        return self.std / np.sqrt(self.samples)

    def function(self, name: str = "mean", index: int = -1) -> Any:
        """One field at one saved time, as a DOLFINx function on a mesh on ``MPI.COMM_SELF``.

        Args:
            name: The field: ``"mean"`` (the default), ``"std"`` or ``"standard_error"``.
            index: The index into `times`; the last by default.
        """
        from radheat_dolfinx.runtime.stack import dolfinx

        function = dolfinx.fem.Function(self._assembler.space, name=name)
        function.x.array[:] = self._field(name, index)[self._assembler.node_of_dof]
        return function

    def _field(self, name: str, index: int) -> Array:
        """One field at ``times[index]``, (nodes,), without reading the other times."""
        if name not in FIELDS:
            raise CaseError("", f"there is no field {name!r}. {suggestion(name, FIELDS)}")
        if name == "standard_error":
            return self._field("std", index) / np.sqrt(self.samples)
        held = vars(self)
        return held[name][index] if name in held else held["_read"](name, index)

    def _highest(self) -> Array:
        """The highest mean temperature at each saved time."""
        return np.array([np.nanmax(self._field("mean", index)) for index in range(len(self.times))])

    @cached_property
    def _assembler(self) -> "Assembler":
        from radheat_dolfinx.assembly.assembler import Assembler

        return Assembler.of_cells(Domain(self.points, self.cells, self.phase))

    @cached_property
    def _norms(self) -> tuple[Any, Any]:
        """The mass and stiffness matrices, which define the L2 and energy norms."""
        return self._assembler.mass(1.0), self._assembler.stiffness(self.conductivity)


class Errors(NamedTuple):
    """The relative errors of a field against a reference, as `relative_errors` gives them.

    Attributes:
        l2: The L2 norm (∫ e²)^½ of the difference e, divided by the same norm of the reference.
        energy: The same ratio in the energy norm, (∫ κ∇e·∇e)^½.
    """

    l2: float
    energy: float


def relative_errors(
    result: Result, reference: Result, name: str = "mean", index: int = -1
) -> Errors:
    """The relative L2 and energy errors of one result's field against another's.

    Args:
        result: The result to judge.
        reference: A result on the same mesh, usually from the fine space.
        name: The field: ``"mean"`` (the default) or ``"std"``.
        index: The index of the saved time; the last by default.

    Raises:
        CaseError: The two results differ in their meshes, or in the time with that index.
    """
    require_same_mesh(result, reference, index)
    exact = reference._field(name, index)
    both = np.column_stack([result._field(name, index) - exact, exact])
    both[np.isnan(exact)] = 0  # The inside of a vacuum has no temperature.
    mass, stiffness = reference._norms
    # A constant has no energy, but at high contrast its rounding errors do.
    centred = both - np.median(both, axis=0)
    return Errors(_ratio_of_norms(mass, both), _ratio_of_norms(stiffness, centred))


def _ratio_of_norms(matrix: Any, pair: Array) -> float:
    """The norm of the first column of `pair` over the norm of the second, both under `matrix`."""
    error, size = np.abs(np.einsum("ik,ik->k", pair, matrix @ pair))
    if not size:
        return np.inf if error else 0.0
    return float(np.sqrt(error / size))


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
