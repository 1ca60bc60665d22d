"""Evaluate the probes that are heat flows, for the states of a space."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.geometry.domain import node_rows
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.terms import ScalarLaw
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.linearisation import Circumstances, Linearisation
from radheat_dolfinx.stepping.points import Points
from radheat_dolfinx.stochastic.noise import Realisation
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.system.flow_weights import FlowWeights


@dataclass(frozen=True)
class FlowMeter:
    """The map from a space's states to k heat flows.

    Each flow has two parts: one that a state gives as it is, and a heat whose rate of change is
    added. Arrays with 2k entries hold the first parts, and then the second.

    Attributes:
        space: The space.
        weights: The flows' weights on the terms of the equations.
        rows: The matrix that takes a state to its linear share of both parts, (2k, size).
        known: The share of the known temperatures, with 2k entries.
        points: The space's points, with only the terms that any flow needs.
        tests: The weight of each of those terms' forces, each (k, the term's rows).
        fixed: For each pointwise term at fixed nodes: its law, those nodes' temperatures, and their
            weights, (nodes, k).
    """

    space: Space
    weights: FlowWeights
    rows: Array | Sparse
    known: SeparatedField
    points: Points
    tests: list[Array]
    fixed: list[tuple[ScalarLaw, SeparatedField, Array]]

    @classmethod
    def of(cls, system: System, space: Space, weights: FlowWeights) -> "FlowMeter":
        """The flows in a space. Collective over the system's ranks."""
        both, times = np.hstack([weights.linear, weights.stored]).T, system.steps + 1
        terms, tests = [], []
        for term, test in zip(space.points.terms, weights.tests, strict=True):
            gathered = space.at_points(system, test)[term.rows]
            if space.points.layout.any(gathered):
                terms.append(term)
                tests.append(gathered.T)
        whole = SeparatedField.sum(
            [SeparatedField.constant(system.level, times), system.known], system.nodes.any
        )

        def at(nodes: Array) -> SeparatedField:
            rows = system.own_columns(node_rows(nodes, system.nodes.total))
            return whole.mapped(lambda shapes: system.nodes.sum(rows @ shapes))

        return cls(
            space,
            weights,
            space.observer(sp.csr_array(both[:, system.free])),
            system.known.mapped(lambda shapes: system.nodes.sum(both @ shapes)),
            replace(space.points, terms=terms),
            tests,
            [(law, at(nodes), own) for law, nodes, own in weights.fixed],
        )

    def of_state(self, step: int, state: Array, drawn: Realisation) -> Array:
        """What a batch's state at one step adds to both parts, (2k, samples). Collective."""
        space, count = self.space, len(self.weights.probes)
        parts = np.array(space.layout.sum(self.rows @ state))
        if self.tests:
            given = Circumstances(drawn.parameters, drawn.known[step])
            forces = Linearisation(self.points, step, given)(space.gather(state))
            for term, test in zip(self.points.terms, self.tests, strict=True):
                own = slice(count, None) if term.stored else slice(count)
                parts[own] += self.points.layout.sum(test @ forces[term.rows])
        return parts

    def flows(self, parts: Array, drawn: Realisation) -> Array:
        """The flows, (times, k, samples), from what the states have given at all times.

        The equations give no flow at t = 0, so the first step's value stands there too.
        """
        scheme, weights, values = self.space.scheme, self.weights, drawn.parameters
        flows, heats = np.split(parts + self.known.shapes @ self.known.realised(values), 2, axis=1)
        flows += (scheme.derivative @ heats.reshape(len(heats), -1)).reshape(heats.shape)
        for load in weights.loads:
            flows += load.shapes @ load.realised(values)
        for step in range(1, len(flows)) if weights.noise.any() else ():
            flows[step] += weights.noise @ drawn.factors(step)[: weights.noise.shape[1]]
        for law, temperatures, own in self.fixed:
            for step, factors in enumerate(temperatures.realised(values)):
                flows[step] += own.T @ law.value_and_slope(temperatures.shapes @ factors)[0]
        flows[0] = flows[1]
        return flows
