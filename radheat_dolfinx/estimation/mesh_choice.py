"""Judge a mesh that the run has made, and find where its cells must be smaller.

A few paths are solved on the mesh and on its halved cells. The change of the probes is the error.
Within each cell, the halved solution's departure from a straight line is its hierarchical surplus.
The surplus of the temperature, times that of a probe's influence function, tells how much of the
probe's error the cell causes (the dual-weighted residual method).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radheat_dolfinx.algebra.linear import LinearSolver
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.estimation.discretisation_error import Difference, Trace
from radheat_dolfinx.estimation.estimates import halving_factor, steps_for_mesh
from radheat_dolfinx.estimation.step_choice import Timing
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.geometry.equidistribution import equidistributed
from radheat_dolfinx.geometry.materials import mean_conductivity
from radheat_dolfinx.geometry.probes import Probes
from radheat_dolfinx.geometry.refinement import halved_lines
from radheat_dolfinx.geometry.specimen import Specimen
from radheat_dolfinx.reduction.sample_choice import LOUDNESS
from radheat_dolfinx.system.equations import System, inner_product
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

MESH_SHARE = 0.45
"""The fraction of ``accuracy.temperature`` that is allowed as the error of a chosen mesh."""

_DEFAULT = 2e-3  # With no accuracy given, this fraction of the range of temperature is allowed.
_FINEST = 1e-8  # The solves cannot show an error below this fraction of that range.
_AIM = 0.7  # A finer mesh aims at this fraction of the allowed error, so that it likely passes.
_SOLVES = 0.03  # The iterative solves may leave this fraction of the allowed error.
_EXACT = 1e-7  # That is taken to be this relative tolerance, if the range is not yet known.
_MOST_GOALS = 12  # A finer mesh is made for at most this many errors of probes.
_MEMORY = 2  # A probe's error is put down to the last 1/2 of the time since the latest jump.
_WATCHED = 24  # The fields of this many evenly spaced steps are looked at, and as many others.

type _Goal = tuple[Any, Any, Array]
"""An error to lower: the index of a watched step, its size, and the field that weights it."""


@dataclass(frozen=True)
class ChosenMesh:
    """A mesh that the run has chosen.

    Attributes:
        specimen: The mesh.
        error: The mesh's error in a few paths, if it is too costly to find again.
        timing: The steps, if they have just been chosen with the mesh.
    """

    specimen: Specimen
    error: Difference | None
    timing: Timing | None = None


@dataclass(frozen=True)
class Verdict:
    """What a few paths show of a mesh.

    Attributes:
        error: The largest error in degrees, of a probe or else of the saved fields.
        allowed: The error that is allowed.
        shrink: The factors on the cells' sizes that should meet it, (cells, axes).
        difference: The errors of the paths, if they were so costly that the budget should use them.
        after_jumps: The largest truncation error of the first steps, and of those after a jump.
    """

    error: float
    allowed: float
    shrink: Array
    difference: Difference | None
    after_jumps: float


def judge_mesh(tracer: Tracer, scheme: TimeScheme, span: float | None) -> Verdict:
    """Judge the tracer's mesh on these steps. `span` is the range of temperature, if known."""
    if accuracy := tracer.case.accuracy.temperature:
        needed = _SOLVES * MESH_SHARE * accuracy / span if span else _EXACT
        tracer = replace(tracer, tolerance=float(np.clip(needed, 1e-10, tracer.tolerance)))
    return replace(tracer, with_fields=True).run(lambda own: _judged(own, scheme))


def _judged(tracer: Tracer, scheme: TimeScheme) -> Verdict:
    scheme, is_costly = steps_for_mesh(tracer, tracer.system(scheme))
    watched, accuracy = replace(scheme, saved=_watched(scheme)), tracer.case.accuracy.temperature
    finer, nodes = tracer.refined(2)
    coarse, fine = tracer.on(watched, local=True), finer(system := finer.system(watched))
    allowed = max(MESH_SHARE * accuracy if accuracy else _DEFAULT * fine.span, _FINEST * fine.span)
    # As in the budget, only the saved fields count, and only if no probe is a temperature.
    saved = np.isin(watched.saved, scheme.saved) & ~fine.judged.any()
    pair = (
        replace(coarse, fields=coarse.fields[saved]),
        replace(fine, fields=fine.fields[saved][:, nodes]),
    )
    factor = halving_factor(tracer.case)
    difference = Difference.between(*pair, tracer.sampled).scaled(factor)
    error, shrink = float(difference.worst.max()), np.ones((tracer.body.domain.cell_count, 1))
    if error > allowed and tracer.case.geometry.is_random:
        shrink *= (_AIM * allowed / error) ** 0.5
    elif error > allowed:
        if saved.any():
            errors = factor * np.abs(pair[0].fields - pair[1].fields).max(axis=1)
            goals = list(zip(np.flatnonzero(saved), errors, fine.fields[saved], strict=True))
        else:
            goals = list(_goals(difference, fine, finer.body.probes, system, allowed))
        shrink = tracer.comm.once(lambda: _shrink(tracer.body, finer.body, fine, goals, allowed))
    after_jumps = float(coarse.local_errors[_after_jumps(scheme) - 1].max())
    return Verdict(error, allowed, shrink, difference if is_costly else None, after_jumps)


def _watched(scheme: TimeScheme) -> Array:
    """The steps whose fields are looked at: the saved ones, some more, and those after a jump."""
    even = np.linspace(1, scheme.steps, _WATCHED).astype(int)
    return np.unique(np.concatenate([scheme.saved, even, _after_jumps(scheme)]))


def _after_jumps(scheme: TimeScheme) -> Array:
    """Some of the first steps after the start, and after the first few jumps of the loads."""
    sudden = np.flatnonzero(np.isclose(scheme.ages[1:], scheme.lengths, atol=0)) + 1
    soon = (sudden[: _WATCHED // 3, None] + [0, 1, 3]).ravel()
    return soon[soon <= scheme.steps]


def _goals(
    error: Difference, paths: Trace, probes: Probes, system: System, allowed: float
) -> Iterator[_Goal]:
    """For each probe that errs too much, its worst errors early, later and late in the run."""
    scheme, count = paths.scheme, len(probes.signs)
    sizes, watched = np.abs(error.series[..., 0]), np.searchsorted(scheme.saved, scheme.shown)
    tops = paths.series[scheme.shown, :, 0].argmax(axis=0)
    of_peaks = np.maximum(np.abs(error.peaks[:, 0]), np.abs(error.peaks).max(axis=1) / LOUDNESS)
    at_peaks = np.maximum(tops, 1), np.arange(2 * count)
    sizes[at_peaks] = np.maximum(sizes[at_peaks], of_peaks)
    sizes *= error.judged
    sizes = np.maximum(sizes[:, :count], sizes[:, count:])
    eras = np.ceil(np.log10(np.maximum(scheme.ages[scheme.shown] / (scheme.end or 1), 1e-6)))
    found = [
        (sizes[time := own[sizes[own, probe].argmax()], probe], watched[time], probe)
        for own in (np.flatnonzero(eras == era) for era in np.unique(eras))
        for probe in range(count)
    ]
    for size, index, probe in sorted(found, reverse=True)[:_MOST_GOALS]:
        if size > _AIM * allowed:
            rows = probes.rows[probes.starts[probe] : probes.starts[probe + 1], : system.mesh_nodes]
            row = rows[[(rows @ paths.fields[index]).argmax()]].toarray()[0]
            yield index, size, _influence(system, row, scheme.ages[scheme.saved[index]])


def _influence(system: System, row: Array, age: float) -> Array:
    """About how far a weighted sum of nodes rises for a watt at each node over a time `age`."""
    load = system.nodes.local(np.pad(row, (0, system.nodes.total - len(row))))[system.free]
    mass = (_MEMORY * system.scheme.end / age if age else 0) * system.mass
    slopes = system.pointwise_slopes(system.level)
    matrix = inner_product(system.unknowns, system.scheme, mass, system.stiffness, slopes)
    solved = LinearSolver(matrix, system.multigrid)(load[:, None])[:, 0]
    return system.nodes.on_first(system.on_all_nodes(solved))


def _shrink(body: Body, finer: Body, paths: Trace, goals: list[_Goal], allowed: float) -> Array:
    """The factors on the cells' sizes, (cells, axes), that meet all goals.

    `paths` were solved on the `finer` body, which has the cells halved.
    """
    domain, lines = body.domain, halved_lines(body.whole, finer.domain)
    ends = domain.points[domain.cells[:, list(itertools.combinations(range(domain.vertices), 2))]]
    weights = (
        mean_conductivity(body.properties.conductivity) * domain.volumes * domain.turn(domain.cells)
    )
    weights = weights[:, None] / np.sum((ends[:, :, 1] - ends[:, :, 0]) ** 2, axis=2)
    scheme, shrink = paths.scheme, np.ones((domain.cell_count, domain.dimension))
    times = scheme.times[scheme.saved]

    def surplus(field: Array) -> Array:
        return np.abs(field[lines] @ [-0.5, 1, -0.5])

    for index, error, influence in goals:
        # The steps before count as they do for the influence function, by how recent they are.
        recent = np.exp(
            -_MEMORY * (times[index] - times[: index + 1]) / (scheme.ages[scheme.saved[index]] or 1)
        )
        shares = np.diff(recent, prepend=0)
        past = sum(share * surplus(own) for share, own in zip(shares, paths.fields, strict=False))
        factors = equidistributed(
            domain, weights * past * surplus(influence), _AIM * allowed / error
        )
        np.minimum(shrink, factors, out=shrink)
    return shrink
