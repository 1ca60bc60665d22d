"""The nonlinear terms, at the nodes and sites where a space evaluates them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.algebra.layout import WHOLE, Layout
from radheat_dolfinx.algebra.row_matrix import Sampling
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.expressions.scope import Values
from radheat_dolfinx.loads.history import History, Transform
from radheat_dolfinx.loads.pulses import INSTANT
from radheat_dolfinx.physics.terms import Conditions, Pointwise, Sited
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_CACHED = 12_000  # values of a law at a time, so that its arrays stay in the processor's cache

type Rule = tuple[Array, Array]
"""Some of a term's sites, and their weights."""


@dataclass(frozen=True)
class Sites:
    """Some sites of a term.

    Attributes:
        term: The term with their weights and points alone, and no rows.
        numbers: Theirs among all its sites.
        rows: Where their values lie among those of the points.
        tests: Those values for the system's tests.
    """

    term: Sited
    numbers: Array
    rows: slice
    width: int
    tests: Array

    def of(self, values: Array) -> Array:
        """A view of their part of some values at the points, (width, sites, samples)."""
        return values[self.rows].reshape(self.width, len(self.numbers), values.shape[1])


@dataclass(frozen=True)
class Points:
    """Some nodes with the pointwise terms there, and then the rows of some sites.

    Attributes:
        layout: How they lie on the ranks.
        scheme: The steps.
        nodes: The nodes' places among the unknowns.
        weights: Their weights in all the pointwise terms together.
        terms: Those terms, on these nodes.
        rests: The value of each at the level, (nodes, 1); None if that is 0.
        mass: The nodes' share of the mass: a slope far below its rate does not matter.
        sites: Those of each sited term.
        base: The values where v = 0, with the nominal parameters.
        varying: What the deviation of each uncertain known factor adds to those.
    """

    layout: Layout
    scheme: TimeScheme
    nodes: Array
    weights: Array
    terms: list[Pointwise]
    rests: list[Array | None]
    mass: Array
    sites: list[Sites]
    base: History
    varying: Array

    @classmethod
    def of(cls, system: System, nodes: Array) -> "Points":
        """Some of this rank's unknowns, and no sites."""
        return cls._picked(system, system.unknowns, nodes, lambda v: v[nodes], None, [], None)

    @classmethod
    def whole(cls, system: System, nodes: Array) -> tuple["Points", Sampling | None]:
        """The same with this rank's share of all sites, and the map from nodes to their rows."""
        if not system.sited:
            return cls.of(system, nodes), None
        owned = [
            system.nodes.find(t.rows.indices[t.rows.indptr[: len(t.weights)]])[0]
            for t in system.sited
        ]
        rules = [
            (np.flatnonzero(own), t.weights[own])
            for t, own in zip(system.sited, owned, strict=True)
        ]
        sampling = system.nodes.sampling(site_rows(system, rules))
        return cls._picked(
            system, system.unknowns, nodes, lambda v: v[nodes], None, rules, sampling
        ), sampling

    @classmethod
    def copied(
        cls, system: System, nodes: Array, weights: Array | None = None, rules: Sequence[Rule] = ()
    ) -> "Points":
        """Some of all the unknowns and sites, on every rank; with `weights`, a cubature's."""
        rows = system.own_columns(site_rows(system, rules))
        return cls._picked(
            system,
            WHOLE,
            nodes,
            lambda values: system.unknowns.take(values, nodes),
            weights,
            rules,
            lambda values: system.nodes.sum(rows @ values),
        )

    @classmethod
    def _picked(
        cls,
        system: System,
        layout: Layout,
        nodes: Array,
        pick: Transform,
        weights: Array | None,
        rules: Sequence[Rule],
        sample: Transform | None,
    ) -> "Points":
        def values(fields: Array) -> Array:
            at_nodes = pick(fields[system.free])
            return np.vstack([at_nodes, sample(fields)]) if rules and sample else at_nodes

        own, level = pick(system.weights), values(system.level[:, None])
        factors = np.ones(len(nodes)) if weights is None else weights / own
        terms = [Pointwise(pick(term.weights) * factors, term.law) for term in system.pointwise]
        rests = [term.at(level[: len(nodes), 0])[0][:, None] for term in terms]
        sites, start, tests = [], len(nodes), values(system.tests) if rules else level
        for term, (numbers, shares) in zip(system.sited, rules, strict=False):
            rows = slice(start, start := start + term.width * len(numbers))
            bare = replace(term, rows=None, weights=shares, points=term.points[numbers])
            sites.append(Sites(bare, numbers, rows, term.width, tests[rows]))
        known = History(values(system.known.shapes), system.known.factors)
        return cls(
            layout,
            system.scheme,
            nodes,
            own * factors,
            terms,
            [rest if rest.any() else None for rest in rests],
            pick(system.lumped_mass) * factors,
            sites,
            History.sum([History.constant(level[:, 0], system.steps + 1), known], layout.any),
            known.shapes[:, list(system.known.uncertain)],
        )

    @property
    def nonlinear(self) -> bool:
        """Whether there is any term."""
        return bool(self.terms or self.sites)

    def floor(self, shift: float) -> Array:
        """For each row, the slope of the linear terms, beside which a change of its own counts."""
        parts = [
            np.tile(s.term.weights, s.width) * s.term.floor * (shift if s.term.stored else 1)
            for s in self.sites
        ]
        return np.concatenate([shift * self.mass, *parts])

    def at_unknowns(self, system: System, values: Array) -> Array:
        """Values at the nodes, (k, nodes), on this rank's unknowns with zeros between."""
        here, places = (WHOLE if self.layout.distributed else system.unknowns).find(self.nodes)
        spread = np.zeros((len(values), system.size))
        spread[:, places] = values[:, here]
        return spread


def site_rows(system: System, rules: Sequence[Rule]) -> Sparse:
    """The rows of some sites of each term, on the nodes of all ranks."""
    parts = [term.rows_of(sites) for term, (sites, _) in zip(system.sited, rules, strict=False)]
    return sp.vstack([sp.csr_array((0, system.nodes.total)), *parts], format="csr")


@dataclass(frozen=True)
class Circumstances:
    """What the terms of some samples depend on in one step, beside v.

    Attributes:
        parameters: The uncertain ones.
        known: The deviations of the known factors, (k, samples).
        held: For each stored term, the heat from which the scheme takes its rate; without that,
            such a term gives the heat itself.
    """

    parameters: Values
    known: Array
    held: list[Array] | None = None

    def of_sample(self, column: int) -> "Circumstances":
        """The same for one sample."""
        own = {name: values[[column]] for name, values in self.parameters.items()}
        known = self.known[:, [column]] if len(self.known) else self.known
        return Circumstances(own, known, self.held and [heat[..., [column]] for heat in self.held])


class Linearisation:
    """The sum of the nonlinear terms in one step, as a function of v at the points.

    Args:
        points: The points.
        step: The step that is being solved.
        given: What else the terms depend on.
        frozen: For Picard's scheme, the temperatures, (points, samples), about which the terms
            are replaced by lines. Without them the terms are the true ones.

    Attributes:
        parts: Each pointwise term at the values last given, (nodes, samples).
        total: All terms there, (points, samples).
    """

    def __init__(
        self, points: Points, step: int, given: Circumstances, frozen: Array | None = None
    ) -> None:
        self.points, self.step, self.given, self.frozen = points, step, given, frozen
        self.base = points.base[step][:, None] if points.base.shapes.shape[1] else None
        if len(given.known):
            self.base = points.varying @ given.known + (0.0 if self.base is None else self.base)
        self._lines = None
        if frozen is not None:
            self._lines = [term.law.lagged(frozen, term.weights[:, None]) for term in points.terms]
        self._mean_slope: Array | None = None
        self.parts: list[Array] = []
        self.total = self._slope = np.zeros((0, 1))

    def temperature(self, values: Array) -> Array:
        """u, where v has these values."""
        return values if self.base is None else values + self.base

    def __call__(self, values: Array) -> Array:
        """Evaluate the terms, and linearise them there."""
        whole, count = self.temperature(values), len(self.points.nodes)
        u = whole[:count]
        if self._lines is None:
            found = [term.law(u, term.weights[:, None]) for term in self.points.terms]
            self._mean_slope = None
        else:
            found = [(b * u if a is None else a + b * u, b) for a, b in self._lines]
        self.parts = [part for part, _ in found]
        for part, rest in zip(self.parts, self.points.rests, strict=True):
            if rest is not None:
                part -= rest
        self.total, self._slope = _summed(self.parts, u), _summed([slope for _, slope in found], u)
        if self.points.sites:
            self._with_sites(whole, count)
        return self.total

    def _with_sites(self, values: Array, count: int) -> None:
        total, slope = np.empty(values.shape), np.empty(values.shape)
        total[:count], slope[:count] = self.total, self._slope
        shift, held = self.points.scheme.shift(self.step), iter(self.given.held or ())
        for sites in self.points.sites:
            origin = next(held) if sites.term.stored and self.given.held is not None else None
            weights = sites.term.weights[:, None] * (1.0 if origin is None else shift)
            size = max(_CACHED // values.shape[1], 1)
            for some in (slice(first, first + size) for first in range(0, len(weights), size)):
                given, forces, slopes = (sites.of(a)[:, some] for a in (values, total, slope))
                sites.term.law(given, self._conditions(sites, some), forces, slopes)
                if origin is not None:
                    forces -= origin[:, some]
                forces *= weights[some]
                slopes *= weights[some]
        self.total, self._slope = total, slope

    @property
    def time(self) -> float:
        """Just before the end of the step."""
        return self.points.scheme.times[self.step] - 4 * INSTANT * self.points.scheme.end

    def _conditions(self, sites: Sites, some: slice = slice(None)) -> Conditions:
        return Conditions(self.time, self.given.parameters, sites.term.points[some])

    def held(self, values: Array) -> tuple[list[Array], Array]:
        """The heat of each stored term, and each term's least and greatest temperature."""
        whole, heats, reached = self.temperature(values), [], []
        for sites in self.points.sites:
            own = sites.of(whole)
            reached.append([own[0].min(initial=np.inf), own[0].max(initial=-np.inf)])
            if sites.term.stored:
                heats.append(np.empty(own.shape))
                sites.term.law(own, self._conditions(sites), heats[-1], np.empty(own.shape))
        return heats, np.reshape(reached, (-1, 2))

    def change(self, sampled: Array) -> Array:
        """That of the linearised terms for a change of the values, which it overwrites."""
        return np.multiply(sampled, self._slope, out=sampled, casting="same_kind")

    def curvature(self, direction: Array) -> Array:
        """The slope's quadratic form in each sample's direction, (samples,)."""
        return self.points.layout.sum(np.einsum("pk,pk,pk->k", self._slope, direction, direction))

    def least(self, scale: Array, offset: Array) -> Array:
        """The least value of scale × slope + offset at any point, and of 1, (samples,)."""
        lines = self._slope * scale[:, None]
        lines += offset[:, None]
        return -self.points.layout.max(-lines.min(axis=0, initial=1))

    def mean_slope(self) -> Array:
        """The derivative by v, averaged over the samples, (points,)."""
        if self._mean_slope is None:
            count = self._slope.shape[1]
            mean = self._slope[:, 0] if count == 1 else self._slope @ np.full(count, 1 / count)
            self._mean_slope = mean
        return self._mean_slope

    def of_sample(self, column: int) -> "Linearisation":
        """The same for one sample."""
        frozen = self.frozen
        if frozen is not None and frozen.shape[1] > 1:
            frozen = frozen[:, [column]]
        return Linearisation(self.points, self.step, self.given.of_sample(column), frozen)


def _summed(arrays: list[Array], like: Array) -> Array:
    return sum(arrays[1:], arrays[0]) if arrays else np.zeros(like.shape)
