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
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.homogenisation.pore_rays import Pores
from radheat_dolfinx.homogenisation.tensor import Tensor
from radheat_dolfinx.pipeline.conductivity_curve import Medium, Point
from radheat_dolfinx.pipeline.job import common_case, job, petsc_remarks, require_same
from radheat_dolfinx.pipeline.publication import OUTPUT_MISSING, reported
from radheat_dolfinx.pipeline.specimens import Homogenisation, checked_word
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.results.effective import (
    Conductivity,
    Direction,
    nulled,
    require_own,
    write_conductivity,
)
from radheat_dolfinx.results.summary import versions
from radheat_dolfinx.runtime.console import Console, warn
from radheat_dolfinx.storage.files import FORMAT

# The summary keeps these tables of the case.
_TABLES = "geometry", "materials", "parameters", "tables", "problem", "contact", "sampling"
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
    loads are not used. With ``geometry.random``, the result is the mean over
    ``sampling.samples`` microstructures. The result has the unit of the materials' conductivities,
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
        axes, temperatures = list(axes or ()), _temperatures(case, temperature)
        require_same(ranks, "arguments", [sides, axes, temperatures, lower_bound])
        folder, overwrite, plots = ranks.broadcast((folder, overwrite, plots))
        sides = checked_word("sides", sides, "insulated", "periodic")
        if folder is not None and not overwrite:
            ranks.once(lambda: require_own(folder))
        problem = Homogenisation(case, temperatures, axes, sides == "periodic", lower_bound)
        specimen, notes = problem.chosen_mesh(ranks, console)
        medium, points, pores = problem.of_specimen(ranks, console, specimen)
        others = problem.of_other_samples(ranks, console, specimen)
        options, result = petsc_remarks(ranks), None
        if medium:
            medium.remarks.add(notes)
            medium.remarks.add(options)
            medium.remarks.warn(*_pathless(points[0].total))
            result = _result(console, case, medium, [points, *others], pores, sides)
            _publish(console, result, medium, points[0].total, folder, plots)
        return ranks.copied(result)


def _temperatures(case: Case, given: float | Iterable[float] | None) -> list[float | None]:
    """The distinct temperatures. Refuses impossible ones, and a case that has no conductivity."""
    if getattr(case.geometry, "inner_radius", None) is not None:
        raise CaseError("geometry.inner_radius", "a pipe has no such tensor. Remove it.")
    if case.geometry.axisymmetric:
        raise CaseError("geometry.axisymmetric", "a body that turns has no such tensor. Remove it.")
    kinds = Quantity.CONDUCTIVITY, Quantity.CONDUCTANCE, Quantity.RESISTANCE
    laws = [law for own in case._properties(*kinds) for law in own.expressions]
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


def _pathless(found: Tensor) -> Iterator[Remark]:
    axes = np.flatnonzero(~np.isnan(found.values.diagonal()))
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
    samples: list[list[Point]],
    pores: Pores | None,
    sides: str,
) -> Conductivity:
    """The result at the first temperature, with the table of all of them.

    `samples` holds the points of each microstructure, and the result is their mean.
    """
    points = [_mean(own) for own in zip(*samples, strict=True)]
    first, tables = points[0], case.as_dict()
    contacts = medium.joined.at(case, first.temperature).in_series() if medium.joined else 0.0
    wiener = _wiener(medium.domain, medium.conductivities[0][1], contacts)
    spread = np.std([own[0].total.values for own in samples], axis=0, ddof=len(samples) > 1)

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
        "samples": len(samples),
        "std": nulled(spread) if case.geometry.is_random else None,
        "wiener": wiener.tolist(),
        "sides": sides,
        **{key: value for key, value in row(first).items() if key != "total"},
        "mean_chord": pores and pores.mean_chord,
        "table": sorted(map(row, points), key=itemgetter("temperature")) if points[1:] else None,
        "seconds": console.seconds | {"total": console.elapsed},
        **medium.remarks.summary(),
        "case": {name: tables[name] for name in _TABLES if name in tables},
        "versions": versions(),
    }
    return Conductivity(first.total.values, first.total.lower, wiener, summary)


def _mean(points: tuple[Point, ...]) -> Point:
    """The mean of several microstructures' conductivities at one temperature."""

    def mean(tensors: list[Tensor]) -> Tensor:
        values, lower, noise = (
            np.mean([getattr(own, name) for own in tensors], axis=0)
            for name in ("values", "lower", "noise")
        )
        return Tensor(values, lower, noise / np.sqrt(len(tensors)), {})

    both = (mean([getattr(own, name) for own in points]) for name in ("conduction", "total"))
    return Point(points[0].temperature, *both)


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
        write_conductivity(folder, result, medium.cut_domain, *cells, directions)
    if folder is not None and plots:
        from radheat_dolfinx.report.document import report_of_conductivity
        from radheat_dolfinx.report.plots import draw_curve, draw_flux

        failures = [
            draw_flux(folder, medium.cut_domain, medium.material, directions)
            if directions
            else None,
            draw_curve(folder, result.summary, medium.domain) if result.summary["table"] else None,
            reported(console, lambda: report_of_conductivity(folder)),
        ]
        remarks.warn(*(Remark(OUTPUT_MISSING, "", why) for why in failures if why))
        result.summary.update(remarks.summary())
    for note in remarks.notes:
        console.say(f"note: {note.text}")
    for warning in remarks.warnings:
        warn(warning.text)


def _wiener(domain: Domain, conductivity: Array, contacts: Array | float) -> Array:
    """Wiener's series (lower) and parallel (upper) bounds, which hold along every axis.

    `contacts` is what they add to the integral of the resistivity, along each axis.
    """
    volume = domain.extent.prod()
    shares = domain.volumes / volume
    tensor = conductivity.ndim == 3
    parallel = np.max(shares @ (conductivity.diagonal(0, 1, 2) if tensor else conductivity))
    if shares.sum() < _FULL or not mean_conductivity(conductivity).all():
        return np.array([0.0, parallel])
    resistivity = np.linalg.inv(conductivity).diagonal(0, 1, 2) if tensor else 1 / conductivity
    return np.array([1 / np.max(shares @ resistivity + contacts / volume), parallel])
