"""Find the effective conductivity of a case's body."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case import values
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.diagnostics.property_checks import tables_left_behind
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.estimation import memory
from radheat_dolfinx.geometry.body import build_medium
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.homogenisation.cell_problem import cell_problem, solved
from radheat_dolfinx.homogenisation.finite_volumes import has_bound, lower_energies
from radheat_dolfinx.pipeline.assembly import from_geometry
from radheat_dolfinx.pipeline.job import common_case, job, petsc_remarks, require_same
from radheat_dolfinx.pipeline.publication import OUTPUT_MISSING, reported
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.results.effective import (
    Conductivity,
    Direction,
    nulled,
    require_own,
    write_conductivity,
)
from radheat_dolfinx.results.summary import versions
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console, warn
from radheat_dolfinx.storage.files import FORMAT

_SHARED_FROM = 40_000  # Ranks share a mesh from this many nodes; below, messages cost too much.
_FULL = 1 - 1e-6  # A mesh that fills less than this fraction of its bounding box has holes.


def conductivity(
    case: Case | str | Path,
    output: str | Path | None = None,
    *,
    sides: str = "insulated",
    axes: Iterable[str] | None = None,
    temperature: float | None = None,
    lower_bound: bool = True,
    overwrite: bool = False,
    plots: bool = True,
    progress: bool = True,
    comm: Any = None,
) -> Conductivity:
    """Compute the effective thermal conductivity of a case's geometry and materials.

    Steady conduction is solved under a unit mean temperature gradient along each axis. The case's
    boundaries and loads are not used. The result has the unit of the materials' conductivities,
    which is W/(m K) in SI.

    Under MPI, every rank must call this function. The ranks share a large mesh, and each gets the
    same result or the same error.

    Args:
        case: A `Case`, or the path of a case file. A material's conductivity may be 0 here.
        output: The folder for ``conductivity.json``, the fields, a picture and the report. With
            None, nothing is written.
        sides: With ``"insulated"``, two opposite sides are held at fixed temperatures and the
            others are insulated, which gives the diagonal of the tensor. With ``"periodic"``, the
            body repeats along every axis, which gives the whole tensor.
        axes: The axes to solve along, from ``"x"``, ``"y"`` and ``"z"``. The default is all axes.
        temperature: The temperature at which conductivities are evaluated, in the case's scale. It
            is required if a conductivity depends on T. Uncertain parameters take their means.
        lower_bound: Whether to solve a grid by finite volumes too. The finite elements give an
            upper bound, and the finite volumes give a lower bound.
        overwrite: Whether to replace files of the same names that another program has written.
        plots: Whether to draw the picture and write the report.
        progress: Whether to print what is being done. Warnings are printed in any case.
        comm: The mpi4py communicator whose ranks share the work. The default is all ranks.

    Returns:
        The conductivity tensor and its bounds.

    Raises:
        CaseError: The case or an argument is invalid, or the folder cannot be used.
        RunError: A solve failed, or a file could not be written.
    """
    folder = None if output is None else Path(output)
    with job(comm, folder, progress, resumes=False) as (ranks, console):
        case = common_case(ranks, case)
        axes = axes and list(axes)
        require_same(ranks, "arguments", [sides, axes, temperature, lower_bound])
        folder, overwrite, plots = ranks.broadcast((folder, overwrite, plots))
        sides = _checked("sides", sides, "insulated", "periodic")
        if folder is not None and not overwrite:
            ranks.once(lambda: require_own(folder))
        _require_meaning(case, temperature)
        domain, medium = _medium(ranks, console, case, temperature)
        remarks = medium.remarks if medium else Remarks()
        names = "xyz"[: domain.dimension]
        chosen = sorted({names.index(_checked("axes", x, *names)) for x in axes or names})
        pays = not ranks.crowded and domain.node_count >= _SHARED_FROM
        found = _Homogenisation(domain, medium, remarks, sides == "periodic")
        wanted = pays if case.method.distribute is None else case.method.distribute
        if wanted and memory.may_share(case, ranks.lossy, remarks):
            found.solve(ranks, console, chosen, lower_bound)
        elif ranks.is_root:
            with ranks.alone() as root:
                found.solve(root, console, chosen, lower_bound)
        remarks.add(petsc_remarks(ranks))
        result = (
            found.published(console, case, temperature, folder, plots) if ranks.is_root else None
        )
        return ranks.copied(result)


@dataclass(frozen=True)
class _Medium:
    """The body's labelled mesh, each cell's material and conductivity, and the remarks on them."""

    domain: Domain
    material: Array
    conductivity: Array
    remarks: Remarks


def _medium(
    comm: Communicator, console: Console, case: Case, temperature: float | None
) -> tuple[Domain, _Medium | None]:
    """The mesh without its labels, and on the root alone the whole medium. Collective."""
    built = []

    def build(case: Case) -> Domain:
        domain, properties, remarks = build_medium(case, temperature)
        if temperature is not None:
            remarks.warn(*tables_left_behind(case, temperature))
        built.append(_Medium(domain, properties.material, properties.conductivity, remarks))
        return domain.unlabelled()

    return from_geometry(comm, console, case, build), built[0] if comm.is_root else None


def _require_meaning(case: Case, temperature: float | None) -> None:
    """Refuse a case that has no effective conductivity, or a missing or impossible temperature."""
    if case.geometry.axisymmetric:
        raise CaseError("geometry.axisymmetric", "a body that turns has no such tensor. Remove it.")
    laws = [law for own in case._properties(Quantity.CONDUCTIVITY) for law in own.expressions]
    varies = any("T" in law.variables for law in laws)
    if temperature is None and (varies or any(m.extinction for m in case.materials.values())):
        raise CaseError("temperature", "a conductivity depends on it. Give --temperature.")
    if temperature is not None and not np.isfinite(temperature):
        raise CaseError("temperature", "must be a finite number.")
    absolute = case.problem.temperature_scale or any(m.extinction for m in case.materials.values())
    if temperature is not None and absolute and temperature + case.problem.zero < 0:
        raise CaseError(
            "temperature", "it is below absolute zero. Give it in the case's temperature_scale."
        )


def _checked(key: str, word: str, *known: str) -> str:
    try:
        return values.choice(*known)(word)
    except ValueError as error:
        raise CaseError(key, str(error)) from None


@dataclass
class _Homogenisation:
    """The solves for one body, and their results so far. Only the root gets tensor and fields."""

    domain: Domain
    medium: _Medium | None
    remarks: Remarks
    periodic: bool
    directions: dict[str, Direction] = field(default_factory=dict)

    def __post_init__(self) -> None:
        count = self.domain.dimension
        self._lengths = self.domain.extent
        self._tensor = np.full((count, count), np.nan)
        self._lower = np.full(count, np.nan)

    @property
    def _own(self) -> _Medium:
        assert self.medium is not None, "only the root has the medium"
        return self.medium

    def solve(self, comm: Communicator, console: Console, axes: list[int], bound: bool) -> None:
        """Solve along the axes, with the lower `bound` if that is wanted and exists. Collective."""
        comm.once(
            lambda: memory.require_room_for_cell_problem(self.domain, comm.size, comm.on_node)
        )
        bound = bound and comm.once(lambda: has_bound(self.domain, self._own.conductivity))
        for group in [axes] if self.periodic else [[axis] for axis in axes]:
            self._tensor[np.ix_(group, group)] = 0
            self._lower[group] = 0 if bound else np.nan
            self._along(comm, console, group, bound)
        for name in ("xyz"[axis] for axis in axes if "xyz"[axis] not in self.directions):
            text = (
                f"No path through shared faces crosses the body along {name}, so its conductivity "
                "is 0 there."
            )
            self.remarks.warn(Remark("no-conducting-path", "geometry", text))

    def _along(self, comm: Communicator, console: Console, axes: list[int], bound: bool) -> None:
        """Solve one cell problem, whose matrix these axes share."""
        domain, volume = self.domain, self._lengths.prod()
        with console.stage("elements", f"solving along {', '.join('xyz'[a] for a in axes)}"):
            problem = comm.once(
                lambda: cell_problem(domain, self._own.conductivity, axes, self.periodic)
            )
            if problem is None:
                return
            products, temperatures = solved(comm, domain, problem)
            self._tensor[np.ix_(problem.axes, problem.axes)] = (products + products.T) / 2 / volume
            for axis, temperature in zip(problem.axes, temperatures, strict=False):
                self.directions["xyz"[axis]] = Direction(temperature, problem.conductivity)
        if bound:
            with console.stage("finite_volumes", "finding the lower bound"):
                self._lower[problem.axes] = np.array(lower_energies(comm, domain, problem)) / volume

    def published(
        self,
        console: Console,
        case: Case,
        temperature: float | None,
        folder: Path | None,
        plots: bool,
    ) -> Conductivity:
        """Make the result, write its files if there is a folder, and print the remarks."""
        wiener = _wiener(self.domain, self._own.conductivity, self._lengths.prod())
        tables = case.as_dict()
        summary = {
            "format": FORMAT,
            "tensor": nulled(self._tensor),
            "lower": None if np.isnan(self._lower).all() else nulled(self._lower),
            "wiener": wiener.tolist(),
            "sides": "periodic" if self.periodic else "insulated",
            "temperature": temperature,
            "seconds": console.seconds | {"total": console.elapsed},
            **self.remarks.summary(),
            "case": {
                name: tables[name] for name in ("geometry", "materials", "parameters", "tables")
            },
            "versions": versions(),
        }
        result = Conductivity(self._tensor, self._lower, wiener, summary)
        if folder is not None:
            console.say(f"writing {folder}")
            own = self._own
            cells = own.material, own.conductivity
            write_conductivity(folder, result, own.domain, *cells, self.directions)
            if plots:
                self._draw(console, folder)
                summary.update(self.remarks.summary())
        for note in self.remarks.notes:
            console.say(f"note: {note.text}")
        for warning in self.remarks.warnings:
            warn(warning.text)
        return result

    def _draw(self, console: Console, folder: Path) -> None:
        from radheat_dolfinx.report.document import report_of_conductivity
        from radheat_dolfinx.report.plots import draw_flux

        material = self._own.material
        if self.directions and (why := draw_flux(folder, self.domain, material, self.directions)):
            self.remarks.warn(Remark(OUTPUT_MISSING, "", why))
        if why := reported(console, lambda: report_of_conductivity(folder)):
            self.remarks.warn(Remark(OUTPUT_MISSING, "", why))


def _wiener(domain: Domain, conductivity: Array, volume: float) -> Array:
    """Wiener's series (lower) and parallel (upper) bounds, which hold along every axis."""
    shares = domain.volumes / volume
    tensor = conductivity.ndim == 3
    parallel = np.max(shares @ (conductivity.diagonal(0, 1, 2) if tensor else conductivity))
    if shares.sum() < _FULL or not mean_conductivity(conductivity).all():
        return np.array([0.0, parallel])
    resistivity = np.linalg.inv(conductivity).diagonal(0, 1, 2) if tensor else 1 / conductivity
    return np.array([1 / np.max(shares @ resistivity), parallel])
