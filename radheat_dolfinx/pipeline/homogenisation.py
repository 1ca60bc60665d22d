"""Find the effective conductivity of a case's body."""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case import values
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.diagnostics.pores import unheeded_pores
from radheat_dolfinx.diagnostics.property_checks import tables_left_behind
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.estimation import memory
from radheat_dolfinx.geometry.body import build_medium
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.homogenisation.pore_rays import Pores
from radheat_dolfinx.homogenisation.tensor import Homogeniser, Tensor
from radheat_dolfinx.pipeline.assembly import from_geometry
from radheat_dolfinx.pipeline.conductivity_curve import Medium, Point, curve, variants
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
_TABLES = "geometry", "materials", "parameters", "tables", "problem"  # The summary keeps these.
_COVERAGE = 2  # The rays' error is stated as this many standard errors.
_FULL = 1 - 1e-6  # A mesh that fills less than this fraction of its bounding box has holes.


def conductivity(
    case: Case | str | Path,
    output: str | Path | None = None,
    *,
    sides: str = "insulated",
    axes: Iterable[str] | None = None,
    temperature: float | Iterable[float] | None = None,
    lower_bound: bool = True,
    overwrite: bool = False,
    plots: bool = True,
    progress: bool = True,
    comm: Any = None,
) -> Conductivity:
    """Compute the effective thermal conductivity of a case's geometry and materials.

    Steady conduction is solved under a unit mean temperature gradient along each axis. With a
    `temperature`, radiation across transparent materials counts too. The case's boundaries and
    loads are not used. The result has the unit of the materials' conductivities,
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
        temperature: One or more temperatures at which the conductivity is found, in the case's
            scale. One is required if a conductivity depends on T. With several, the result has a
            `table`, and its other values are for the first. Uncertain parameters take their means.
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
        axes, temperatures = axes and list(axes), _temperatures(case, temperature)
        require_same(ranks, "arguments", [sides, axes, temperatures, lower_bound])
        folder, overwrite, plots = ranks.broadcast((folder, overwrite, plots))
        sides = _checked("sides", sides, "insulated", "periodic")
        if folder is not None and not overwrite:
            ranks.once(lambda: require_own(folder))
        domain, medium = _medium(ranks, console, case, temperatures)
        remarks = medium.remarks if medium else Remarks()
        names = "xyz"[: domain.dimension]
        chosen = sorted({names.index(_checked("axes", x, *names)) for x in axes or names})

        def solved(comm: Communicator) -> tuple[list[Point], Pores | None]:
            comm.once(lambda: memory.require_room_for_cell_problem(domain, comm.size, comm.on_node))
            solver = Homogeniser(comm, console, domain, chosen, sides == "periodic")
            return curve(solver, case, medium, temperatures, lower_bound)

        pays = not ranks.crowded and domain.node_count >= _SHARED_FROM
        wanted = pays if case.method.distribute is None else case.method.distribute
        if wanted and memory.may_share(case, ranks.lossy, remarks):
            points, pores = solved(ranks)
        elif ranks.is_root:
            with ranks.alone() as root:
                points, pores = solved(root)
        remarks.add(petsc_remarks(ranks))
        result = None
        if medium:
            remarks.warn(*_pathless(points[0].total, chosen))
            result = _result(console, case, medium, points, pores, sides)
            _publish(console, result, medium, points[0].total, folder, plots)
        return ranks.copied(result)


def _temperatures(case: Case, given: float | Iterable[float] | None) -> list[float | None]:
    """The distinct temperatures. Refuses impossible ones, and a case that has no conductivity."""
    if case.geometry.axisymmetric:
        raise CaseError("geometry.axisymmetric", "a body that turns has no such tensor. Remove it.")
    laws = [law for own in case._properties(Quantity.CONDUCTIVITY) for law in own.expressions]
    hazy = any(own.extinction or own.is_semi_transparent for own in case.materials.values())
    if given is None:
        if hazy or any("T" in law.variables for law in laws):
            raise CaseError("temperature", "a conductivity depends on it. Give --temperature.")
        return [None]
    try:
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        found = list(dict.fromkeys(map(values.number, listed)))
        lowest = min(found)
    except ValueError:
        raise CaseError("temperature", "must be a finite number, or several.") from None
    absolute = case.problem.temperature_scale or hazy or case.radiation_travels
    if absolute and lowest + case.problem.zero < 0:
        raise CaseError(
            "temperature", "it is below absolute zero. Give it in the case's temperature_scale."
        )
    return [*found]


def _medium(
    comm: Communicator, console: Console, case: Case, temperatures: list[float | None]
) -> tuple[Domain, Medium | None]:
    """The mesh without its labels, and on the root alone the whole medium. Collective."""
    bare, thick = variants(case)
    is_varying = any(own.extinction for own in thick.materials.values())
    if temperatures[1:]:
        is_varying |= any(own.expressions for own in case._properties(Quantity.CONDUCTIVITY))
    built: list[Medium] = []

    def build(_: Case) -> Domain:
        domain, properties, remarks = build_medium(thick, temperatures[0])
        known = [properties.conductivity]

        def conductivity(own: Case, temperature: float | None) -> Array:
            if not is_varying or (own is thick and temperature == temperatures[0]):
                return known[0]
            found = build_medium(own, temperature)[1].conductivity
            known.append(next((old for old in known if np.array_equal(old, found)), found))
            return known[-1]

        pairs = [(conductivity(bare, own), conductivity(thick, own)) for own in temperatures]
        built.append(Medium(domain, properties.material, pairs, remarks))
        _remark_on(case, built[0], temperatures)
        return domain.unlabelled()

    return from_geometry(comm, console, case, build), built[0] if comm.is_root else None


def _remark_on(case: Case, medium: Medium, temperatures: list[float | None]) -> None:
    """Add the remarks on tables that end too soon, and on radiation that is left out."""
    remarks, given = medium.remarks, [own for own in temperatures if own is not None]
    if given:
        remarks.warn(*tables_left_behind(case, np.array(given)))
        cells = medium.material, medium.conductivities[int(np.argmax(given))][0]
        remarks.note(*unheeded_pores(case, medium.domain, *cells, max(given) + case.problem.zero))
    for name, own in case.materials.items():
        if own.transparent and not given:
            text = f"Radiation across {name!r} is left out. To count it, give --temperature."
            remarks.note(Remark("radiation-left-out", f"materials.{name}.transparent", text))
        if own.is_semi_transparent:
            text = (
                f"{name!r} counts with Rosseland's conductivity, which holds only where it "
                "is optically thick between its opaque neighbours."
            )
            remarks.note(Remark("rosseland-taken", f"materials.{name}.absorption", text))


def _checked(key: str, word: str, *known: str) -> str:
    try:
        return values.choice(*known)(word)
    except ValueError as error:
        raise CaseError(key, str(error)) from None


def _pathless(found: Tensor, axes: list[int]) -> Iterator[Remark]:
    for name in ("xyz"[axis] for axis in axes if axis not in found.fields):
        text = (
            f"No path through shared faces crosses the body along {name}, so its conductivity "
            "is 0 there."
        )
        yield Remark("no-conducting-path", "geometry", text)


def _result(
    console: Console,
    case: Case,
    medium: Medium,
    points: list[Point],
    pores: Pores | None,
    sides: str,
) -> Conductivity:
    """The result at the first temperature, with the table of all of them."""
    first, tables = points[0], case.as_dict()
    wiener = _wiener(medium.domain, medium.conductivities[0][1], medium.domain.extent.prod())

    def row(point: Point) -> dict[str, Any]:
        total, conduction = point.total.values.diagonal(), point.conduction.values.diagonal()
        return {
            "temperature": point.temperature,
            "total": nulled(total),
            "radiative": nulled(np.maximum(total - conduction, 0)),
            "radiative_error": nulled(_COVERAGE * point.total.noise),
        }

    summary = {
        "format": FORMAT,
        "tensor": nulled(first.total.values),
        "lower": None if np.isnan(first.total.lower).all() else nulled(first.total.lower),
        "wiener": wiener.tolist(),
        "sides": sides,
        **{key: value for key, value in row(first).items() if key != "total"},
        "mean_chord": pores and pores.mean_chord,
        "table": sorted(map(row, points), key=itemgetter("temperature")) if points[1:] else None,
        "seconds": console.seconds | {"total": console.elapsed},
        **medium.remarks.summary(),
        "case": {name: tables[name] for name in _TABLES},
        "versions": versions(),
    }
    return Conductivity(first.total.values, first.total.lower, wiener, summary)


def _publish(
    console: Console,
    result: Conductivity,
    medium: Medium,
    found: Tensor,
    folder: Path | None,
    plots: bool,
) -> None:
    """Write the result's files if there is a folder, and print the remarks."""
    remarks = medium.remarks
    directions = {"xyz"[axis]: Direction(*own) for axis, own in found.fields.items()}
    if folder is not None:
        console.say(f"writing {folder}")
        cells = medium.material, medium.conductivities[0][1]
        write_conductivity(folder, result, medium.domain, *cells, directions)
    if folder is not None and plots:
        from radheat_dolfinx.report.document import report_of_conductivity
        from radheat_dolfinx.report.plots import draw_curve, draw_flux

        failures = [
            draw_flux(folder, medium.domain, medium.material, directions) if directions else None,
            draw_curve(folder, result.summary, medium.domain) if result.summary["table"] else None,
            reported(console, lambda: report_of_conductivity(folder)),
        ]
        remarks.warn(*(Remark(OUTPUT_MISSING, "", why) for why in failures if why))
        result.summary.update(remarks.summary())
    for note in remarks.notes:
        console.say(f"note: {note.text}")
    for warning in remarks.warnings:
        warn(warning.text)


def _wiener(domain: Domain, conductivity: Array, volume: float) -> Array:
    """Wiener's series (lower) and parallel (upper) bounds, which hold along every axis."""
    shares = domain.volumes / volume
    tensor = conductivity.ndim == 3
    parallel = np.max(shares @ (conductivity.diagonal(0, 1, 2) if tensor else conductivity))
    if shares.sum() < _FULL or not mean_conductivity(conductivity).all():
        return np.array([0.0, parallel])
    resistivity = np.linalg.inv(conductivity).diagonal(0, 1, 2) if tensor else 1 / conductivity
    return np.array([1 / np.max(shares @ resistivity), parallel])
