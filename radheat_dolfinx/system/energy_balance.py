"""The heat flow through each boundary, and the energy balance at the end of a run.

The flow through a boundary of fixed temperature is taken from the residual of the equations (the
consistent flux method), so that the flows balance the sources and the stored heat.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.terms import Load, Nonlinear, ScalarLaw, Term, evaluate_at_nodes
from radheat_dolfinx.system.carried_heat import carried_heat
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.system.flow_weights import FlowWeights


@dataclass(frozen=True)
class Reaction:
    """The flow through a boundary of fixed temperature: test · residual + junctions · u.

    Attributes:
        test: A field that is 1 on this boundary and 0 on the other such boundaries, (nodes,). It is
            smooth, because a reduced solution leaves a rough residual inside the body. The tests of
            all such boundaries sum to 1.
        junctions: The correction for the nodes at which two such boundaries meet, in W/K, (nodes,).
            See `junction_flows`.
    """

    test: Array
    junctions: Array


@dataclass(frozen=True)
class LastStep:
    """The means over the samples that the balance of the last step needs.

    Attributes:
        end: The unknown v at the end, plus the deviation of the known part, (n,).
        origin: The state w with dv/dt = shift × (v − w); for backward Euler, v one step earlier.
        forces: The heat, in W, that each of the system's nonlinear terms took from each node,
            (terms, nodes). A pointwise term's entry leaves out the term's value at the level.
        noise: The factors of the noise's shapes.
        mean: A function that replaces a separated field's uncertain factors by their means.
    """

    end: Array
    origin: Array
    forces: Array
    noise: Array
    mean: Callable[[SeparatedField], SeparatedField]


@dataclass(frozen=True)
class EnergyBalance:
    """The equations on all nodes, term by term.

    Attributes:
        terms: All terms, with the loads on this rank's nodes.
        exchanges: The linear terms other than storage and diffusion, with their matrices.
        mass: The matrix of the storage terms.
        boundaries: The names of all the boundaries.
        reactions: The `Reaction` of each boundary of fixed temperature, by name.
        noise: The term under which the noise's heat is counted, and the noise's load shapes.
        across: All flows are divided by this. See `Domain.across`.
    """

    terms: list[Term]
    exchanges: list[tuple[Term, Sparse]]
    mass: Sparse
    boundaries: list[str]
    reactions: dict[str, Reaction]
    noise: tuple[Term, Array]
    across: float = 1.0

    def shares(self, system: System) -> Array:
        """Each pointwise term's share of the term that it was merged into, (nodes, terms)."""
        shares = [self._share(system, term) for term in self._pointwise]
        return np.column_stack([np.zeros((len(system.level), 0)), *shares])

    def flows(self, system: System, last: LastStep) -> tuple[dict[str, float], dict[str, float]]:
        """The inward flow through each boundary, and the terms of the energy balance, in W."""
        rise, stored = self._rise_and_storage(system, last)
        inner = [(Term(name="stored"), stored), (Term(), system.conduction @ rise)]
        # The first test field is 1 everywhere. The next belong to the reactions. If any term is
        # `crossing`, the last is 1 in the body and 0 outside.
        tested = [
            (term, system.nodes.sum(lost @ system.tests))
            for term, lost in chain(inner, self._losses(system, last, rise))
        ]
        flows = dict.fromkeys(self.boundaries, 0.0)
        losses = defaultdict[str, float](float)
        passed_on = 0.0  # What held faces of an enclosure radiate never enters the body.
        for term, own in tested:
            lost = float(own[-1 if term.crossing else 0])
            if term.crossing and term.boundary in self.reactions:
                passed_on += lost
            elif term.boundary is not None:
                flows[term.boundary] = flows.get(term.boundary, 0.0) - lost
            elif term.name:
                losses[term.name] += lost
        residuals = np.sum([own[1:] for _, own in tested], axis=0)
        for (name, reaction), residual in zip(self.reactions.items(), residuals, strict=False):
            flows[name] += float(residual + system.nodes.sum(reaction.junctions @ rise))
        through = sum(flows.values(), 0.0) - passed_on
        gains = {"boundaries": through, "source": 0.0 - losses.pop("source", 0.0)}
        spent = {"radiated": 0.0, **losses}
        balance = gains | spent | {"imbalance": sum(gains.values()) - sum(spent.values())}
        if system.homes is not None:
            balance["carried_by_radiation"] = self._carried(system, last, system.level + rise)
        first, second = ({k: x / self.across for k, x in own.items()} for own in (flows, balance))
        return first, second

    def weights(self, system: System, probes: dict[int, str], fixed: Array) -> FlowWeights:
        """The weights that give the `flows` through some boundaries at any step. Collective.

        Args:
            system: The equations.
            probes: The name of each boundary, by the index of its probe.
            fixed: Whether each of all nodes has a fixed temperature.
        """
        nodes, names, times = system.nodes, list(probes.values()), system.steps + 1
        nothing = Reaction(*np.zeros((2, len(system.level))))
        reactions = [self.reactions.get(name, nothing) for name in names]
        held = np.column_stack([own.test for own in reactions]) / self.across

        def test(term: Term) -> Array:
            own = np.array([name == term.boundary for name in names])
            if term.crossing and term.boundary in self.reactions:
                return held
            return held - np.outer(system.tests[:, -1 if term.crossing else 0], own) / self.across

        def tested(term: Term, shapes: Array) -> Array:
            return nodes.sum(test(term).T @ shapes)

        exchanged = sum((matrix @ test(term) for term, matrix in self.exchanges), 0 * held)
        junctions = np.column_stack([own.junctions for own in reactions]) / self.across
        at_level, at_fixed = nodes.sum(system.level @ exchanged), []
        tests = {term.law: 0 * held for term in system.pointwise}
        for term in self._pointwise:
            assert isinstance(term.law, ScalarLaw)
            weights, own = (
                nodes.local(term.nodal_weights),
                np.flatnonzero(fixed & (term.nodal_weights > 0)),
            )
            lost = evaluate_at_nodes(term, weights * ~nodes.local(fixed), system.level)[0]
            at_level = at_level + tested(term, lost)
            rows = system.own_columns(node_rows(own, nodes.total))
            at_fixed.append((term.law, own, nodes.sum(rows @ (weights[:, None] * test(term)))))
            if term.law in tests:
                tests[term.law] += self._share(system, term)[:, None] * test(term)
        loads = [
            replace(term.history, shapes=-tested(term, term.history.shapes))
            for term in self.terms
            if isinstance(term, Load)
        ]
        return FlowWeights(
            probes=np.array(list(probes)),
            linear=system.conduction @ held + exchanged + junctions,
            stored=self.mass @ held,
            loads=[
                SeparatedField.constant(at_level, times),
                *(own for own in loads if own.shapes.any()),
            ],
            noise=-tested(*self.noise),
            tests=[*tests.values(), *map(test, system.general)],
            fixed=[own for own in at_fixed if own[2].any()],
        )

    def _carried(self, system: System, last: LastStep, temperature: Array) -> float:
        terms = [term for term in self.terms if term.carrying]
        loads = [last.mean(term.history)[-1] for term in terms if isinstance(term, Load)]
        whole = [system.nodes.on_first(own) for own in (temperature, sum(loads, 0 * temperature))]
        return system.nodes.first(lambda: carried_heat(system, terms, *whole))

    def _rise_and_storage(self, system: System, last: LastStep) -> tuple[Array, Array]:
        """At each node: the mean of u − level, and the rate at which heat is stored linearly."""
        known, scheme = last.mean(system.known), system.scheme
        v = last.end - (known[-1] - system.known[-1])[system.free]
        rise = system.on_all_nodes(v) + known[-1]
        rate = system.on_all_nodes(scheme.shift(system.steps) * (v - last.origin))
        return rise, self.mass @ (rate + known.in_time(scheme.derivative)[-1])

    def _losses(self, system: System, last: LastStep, rise: Array) -> Iterator[tuple[Term, Array]]:
        """The heat that each term takes from each node."""
        temperature = system.level + rise
        noise_term, shapes = self.noise
        yield noise_term, -(shapes @ last.noise[: shapes.shape[1]])
        yield from ((term, matrix @ temperature) for term, matrix in self.exchanges)
        for term in self.terms:
            if isinstance(term, Load):
                yield term, -last.mean(term.history)[-1]
        for solved, forces in zip(system.nonlinear, last.forces, strict=True):
            if not solved.is_pointwise:
                yield Term(name="stored") if solved.stored else solved, forces
        # The solver gives a pointwise term only at the free nodes, and less its value at the level.
        rest_at = temperature.copy()
        rest_at[system.free] = system.level[system.free]
        merged = {term.law: f for term, f in zip(system.pointwise, last.forces, strict=False)}
        for term in self._pointwise:
            rest = evaluate_at_nodes(term, system.nodes.local(term.nodal_weights), rest_at)[0]
            yield term, rest + merged.get(term.law, 0.0) * self._share(system, term)

    @property
    def _pointwise(self) -> list[Nonlinear]:
        return [term for term in self.terms if isinstance(term, Nonlinear) and term.is_pointwise]

    def _share(self, system: System, term: Nonlinear) -> Array:
        """A pointwise term's share of each node's weight, among the terms with the same law."""
        total = np.sum([own.nodal_weights for own in self._pointwise if own.law == term.law], 0)
        return system.nodes.local(term.nodal_weights / np.where(total > 0, total, 1))
