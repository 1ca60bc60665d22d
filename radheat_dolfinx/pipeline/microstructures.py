"""Sample a case in which each sample has a microstructure of its own.

Each sample's equations are assembled and solved alone, unless the samples can be blended on one
grid. The fields are then taken to the mesh of the first sample, on which the result is given.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import in_sample
from radheat_dolfinx.estimation.tracing import Tracer
from radheat_dolfinx.geometry.materials import assign_materials
from radheat_dolfinx.geometry.refinement import grid_parents
from radheat_dolfinx.geometry.transfer import transfer
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics import conduction, heat_capacity
from radheat_dolfinx.physics.blend import blend, can_blend
from radheat_dolfinx.physics.terms import Nonlinear, Physics
from radheat_dolfinx.sampling.moments import Moments
from radheat_dolfinx.sampling.montecarlo import MonteCarlo
from radheat_dolfinx.sampling.statistics import Statistics, merged, record
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.spaces.observer import Observer
from radheat_dolfinx.stepping.kernel.selection import compiled_space
from radheat_dolfinx.stepping.kernel.structures import LANES
from radheat_dolfinx.system.discretise import Discretisation

_BATCH_WORK = 2e6  # A batch has about this many nodes × steps × samples, and at least one sample.
_MOST_IN_A_BATCH = 2 * LANES


@dataclass(frozen=True)
class Microstructures(MonteCarlo):
    """The sampling of such a case. The `system` and the `space` are those of the first sample.

    Attributes:
        tracer: Builds the body and the equations of any sample, on this rank alone.
    """

    tracer: Tracer

    @functools.cached_property
    def _blended(self) -> Discretisation | None:
        """The equations that serve all samples; None if there are none, or they would not pay."""
        tracer, first = self.tracer, self.system
        case, specimen = tracer.case, tracer.body.specimen
        if not can_blend(case, tracer.body) or any(term.law.abrupt for term in first.general):
            return None

        @functools.lru_cache(_MOST_IN_A_BATCH)
        def materials(number: int) -> Array:
            with in_sample(number):
                domain = replace(specimen, sample=number).domain(case)
                material = assign_materials(case, domain)
            return (
                material
                if case.geometry.refine == 1
                else material[grid_parents(domain, case.geometry.refine).ravel()]
            )

        others = [own for own in tracer.physics if own not in (conduction, heat_capacity)]
        physics: list[Physics] = [*others, functools.partial(blend, materials)]
        found = replace(tracer, physics=physics).discretised(first.scheme)
        system = replace(found.system, noise=replace(found.system.noise, numbered=True))
        # Where two fixed temperatures meet, their heat flows depend on the materials there.
        meet = any(own.junctions.any() for own in found.balance.reactions.values())
        if meet or compiled_space(FineSpace(system), _MOST_IN_A_BATCH) is None:
            return None
        return replace(found, system=system)

    def batch_size(self, samples: int) -> int:
        """The most samples in a batch: few enough that a checkpoint soon follows."""
        work = self.system.nodes.total * self.system.steps
        return (
            _MOST_IN_A_BATCH
            if self._blended
            else int(np.clip(_BATCH_WORK / work, 1, _MOST_IN_A_BATCH))
        )

    def solved(self, start: int, draws: Array, report: Callable[[float], None]) -> Statistics:
        """The statistics of a batch from sample `start`, on the first sample's unknowns."""
        parts, count = [], draws.shape[2]
        if (equations := self._blended) is not None:
            numbers = np.broadcast_to(start + np.arange(count), (len(draws), 1, count))
            parts.append(self._of_body(equations, start, np.hstack([draws, numbers])))
            report(1)
        for index in range(0 if parts else count):
            own = self.tracer.of_sample(start + index)
            with in_sample(start + index):
                equations = own.discretised(self.system.scheme)
                parts.append(self._of_body(equations, start + index, draws[:, :, [index]]))
            report((index + 1) / count)
        return functools.reduce(merged, parts)  # type: ignore[arg-type]

    def _of_body(self, equations: Discretisation, start: int, draws: Array) -> Statistics:
        """Solve some samples with these equations, and put their statistics on the first's."""
        system, first, body = equations.system, self.system, equations.body
        space = FineSpace(system, draws.shape[2])
        observer, steps = Observer.of(system, space, body.probes), self.stepping(space, draws)
        found = record(system, space, observer, steps, start, draws).at_nodes(space, system)
        values = system.noise.realised(draws).parameters

        def mean(history: SeparatedField) -> SeparatedField:
            return SeparatedField(history.shapes, history.realised(values).mean(axis=2))

        flows, terms = equations.balance.flows(system, found.last_step(mean))
        saved = system.scheme.saved
        base = [
            own.level + own.known.factors[saved] @ own.known.shapes.T for own in (system, first)
        ]
        known = mean(system.known).factors[saved] - system.known.factors[saved]
        fields = base[0] + known @ system.known.shapes.T * body.fixed
        fields[:, system.free] += found.fields.mean
        squares = system.on_all_nodes(found.fields.squares.T).T
        to_first = transfer(body, self.tracer.body)[first.free]
        moments = (to_first @ fields.T).T - base[1][:, first.free], (to_first @ squares.T).T
        return replace(
            found,
            fields=Moments(found.count, *moments),
            origin=np.zeros(first.size),
            forces=np.zeros(self.space.points.count),
            noise=np.zeros(first.noise_shapes.shape[1]),
            reached=_reached(first.general, system.general, found.reached, system.noise.numbered),
            balance=np.array([*flows.values(), *terms.values()]),
        )


def _reached(
    wanted: list[Nonlinear], terms: list[Nonlinear], reached: Array, blended: bool
) -> Array:
    """The range of temperature of each `wanted` term: that of the `terms` of the same property.

    Terms that are `blended` hold several properties, so all of them count.
    """
    found = np.tile([np.inf, -np.inf], (len(wanted), 1))
    for row, term in zip(found, wanted, strict=True):
        for other, (low, high) in zip(terms, reached, strict=True):
            if blended or (term.origin and other.origin and term.origin.key == other.origin.key):
                row[:] = min(row[0], low), max(row[1], high)
    return found
