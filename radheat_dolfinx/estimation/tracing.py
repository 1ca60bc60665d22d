"""Solve a few paths of a case on other steps, or on a finer mesh."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.rows import distribute
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.errors import in_sample
from radheat_dolfinx.estimation.discretisation_error import Trace, trace
from radheat_dolfinx.estimation.memory import distributes
from radheat_dolfinx.geometry.body import Body, attach, build_body
from radheat_dolfinx.geometry.halving import halved
from radheat_dolfinx.physics.terms import Physics
from radheat_dolfinx.radiation.irradiate import irradiated
from radheat_dolfinx.reduction.sample_choice import telling_draws
from radheat_dolfinx.remarks import Remarks
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.sampling.representatives import Representatives
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.stochastic.noise import Draws, Expansion
from radheat_dolfinx.system.discretise import Discretisation, discretise
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.system.formulation import formulate
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_TOLERANCE = 1e-4  # The solves' relative tolerance, far below any error that is worth stating.


@dataclass(frozen=True)
class Tracer:
    """Solves a few paths of a case. Its warnings are dropped, since the run gives the same ones.

    Attributes:
        comm: The ranks.
        case: The case.
        body: The case's body, or a refinement of it.
        physics: The makers of the equations' terms.
        shared: Whether the ranks share the mesh.
        tolerance: The relative tolerance of the solves.
        samples: How many of the run's samples to solve. With 0, the `telling_draws` are solved.
        centre: The `telling_draws` are centred on the mean draw of this many samples, if any.
        picked: The samples to solve, if they are not simply the first ones.
        given: The draws to solve, if they are not the run's samples. `samples` is their number.
        some: Which of all those paths to solve, if other ranks solve the rest.
        with_fields: Whether a trace has the saved fields even if there are probes.
        halvings: How often the body's cells have been halved.
        sharper: Whether the body's network of radiation is finer than the case's.
    """

    comm: Communicator
    case: Case
    body: Body
    physics: Sequence[Physics]
    shared: bool
    tolerance: float = _TOLERANCE
    samples: int = 0
    centre: int = 0
    picked: Representatives | None = None
    given: Array | None = None
    some: slice = slice(None)
    with_fields: bool = False
    halvings: int = 0
    sharper: bool = False

    @property
    def sampled(self) -> bool:
        """Whether the paths are the run's own samples."""
        return not self.case.is_random or self.samples > 0

    def run[T](self, work: Callable[["Tracer"], T]) -> T:
        """Give every rank the result of `work`. Unless the mesh is shared, only the root works."""
        return self.side_by_side([(1, work)])[0]

    def side_by_side[T](self, jobs: Sequence[tuple[float, Callable[["Tracer"], T]]]) -> list[T]:
        """Give every rank the results of some works, each of which comes with its rough cost.

        If the mesh is shared, all ranks do each work together. Otherwise one rank does it alone.
        """
        if self.shared:
            return [work(self) for _, work in jobs]
        with self.comm.alone() as own:
            works = [functools.partial(work, replace(self, comm=own)) for _, work in jobs]
            return self.comm.side_by_side(works, [cost for cost, _ in jobs])

    @property
    def paths(self) -> int:
        """The number of paths."""
        if self.picked is not None:
            return len(self.picked.numbers)
        return max(self.samples, 1) if self.sampled else 3

    def on(self, scheme: TimeScheme, local: bool = False) -> Trace:
        """Solve the paths in the fine space on these steps."""
        return self(self.system(scheme), local=local)

    def refined(self, parts: int) -> tuple["Tracer", Array]:
        """The tracer with its cells halved or quartered, and the new number of each old node."""

        def finer() -> tuple[Body, Array]:
            body, nodes = self.body, np.arange(self.body.domain.node_count)
            for _ in range(parts // 2):
                body, numbers = halved(self.case, body)
                nodes = numbers[nodes]
            return body, nodes

        body, nodes = self.comm.once(finer)
        body = irradiated(self.comm, self.case, body)
        return replace(self, body=body, halvings=self.halvings + parts // 2), nodes

    def sharpened(self) -> "Tracer":
        """The tracer with more rays, finer patches and one more radiation field."""
        given = self.body.whole, self.body.properties, Remarks(), self.body.specimen
        body = self.comm.once(lambda: attach(self.case, *given))
        return replace(
            self, body=irradiated(self.comm, self.case, body, sharper=True), sharper=True
        )

    def of_sample(self, number: int) -> "Tracer":
        """The tracer on a sample's own microstructure, refined as its body is. Not collective."""
        if number == self.body.specimen.sample:
            return self
        with in_sample(number):
            body = build_body(self.case, replace(self.body.specimen, sample=number))
            for _ in range(self.halvings):
                body, _ = halved(self.case, body)
            return replace(self, body=irradiated(self.comm, self.case, body, sharper=self.sharper))

    def system(self, scheme: TimeScheme) -> System:
        """The fine equations on these steps."""
        return self.discretised(scheme).system

    def discretised(self, scheme: TimeScheme) -> Discretisation:
        """The fine equations on these steps, with their energy balance."""
        comm, case = self.comm, self.case
        body = replace(self.body, remarks=Remarks())
        by_rows = self.shared or distributes(case, body, 1, 1)
        nodes = distribute(comm, body.domain, body.homes) if by_rows else Layout(len(body.fixed))
        given = nodes.first(lambda: formulate(case, body, comm.tick, self.physics, scheme))
        return discretise(given, body, nodes, nodes.ticker(comm))

    def __call__(
        self,
        system: System,
        like: Space | None = None,
        scheme: str = "newton",
        local: bool = False,
        draws: Array | None = None,
    ) -> Trace:
        """Solve the paths. If each sample has its own microstructure, so has each path.

        Args:
            system: The fine equations.
            like: The space to solve in; None for the fine one. Of a compressed space only the basis
                and the cubature are taken, so it may have other steps.
            scheme: ``"newton"`` or ``"picard"``.
            local: Whether to estimate each step's truncation error.
            draws: The draws to solve, in place of the tracer's own.
        """
        draws = self._draws(system.noise)[:, :, self.some] if draws is None else draws
        if not self.case.geometry.is_random:
            return self._solved(system, like, scheme, local, draws)
        parts = []
        for path in range(draws.shape[2]):
            own = self.of_sample(number := (self.some.start or 0) + path)
            with in_sample(number):
                equations = system if own is self else own.system(system.scheme)
                found = own._solved(equations, None, scheme, local, draws[:, :, [path]])
            parts.append(found if own is self else replace(found, fields=np.zeros(0)))
        return Trace.joined(parts)

    def _solved(
        self, system: System, like: Space | None, scheme: str, local: bool, draws: Array
    ) -> Trace:
        space = like or FineSpace(system, draws.shape[2])
        if isinstance(like, CompressedSpace):
            space = CompressedSpace(system, like.vectors, like.points.rules)
        tick = system.nodes.ticker(self.comm)

        def reporting() -> None:
            self.comm.report(f"paths of {system.steps:,} steps on {system.nodes.total:,} nodes")
            tick()

        stepping = Stepping(scheme, self.tolerance, reporting)
        return trace(system, space, self.body.probes, stepping, draws, local, self.with_fields)

    def _draws(self, noise: Expansion) -> Array:
        if self.given is not None:
            return self.given
        if self.picked is not None:
            draws, numbers = Draws(noise), self.picked.numbers
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
            return np.concatenate([draws.take(int(run[0]), int(run[-1]) + 1) for run in runs], 2)
        if self.sampled:
            return Draws(noise).take(0, max(self.samples, 1))
        sums = (draws.sum(axis=2, keepdims=True) for draws in Draws(noise).chunks(self.centre))
        return telling_draws(noise) + sum(sums) / max(self.centre, 1)
