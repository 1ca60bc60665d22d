"""The heat that passes each boundary at the end, taken from the residual so that it balances."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.fem.terms.interface import Load, Pointwise, Term


@dataclass(frozen=True)
class Reaction:
    """The flow through a boundary of fixed temperature: test · residual + junctions · u.

    Attributes:
        test: 1 there and 0 on the others, and smooth, because a reduced solution leaves a rough
            residual inside. The tests of all such boundaries sum to 1.
        junctions: What corrects its share of the nodes at which it meets another.
    """

    test: Array
    junctions: Array


@dataclass(frozen=True)
class LastStep:
    """The means over the samples that the balance of the last step needs.

    Attributes:
        end: v at the end, (n,).
        origin: The v from which the scheme takes dv/dt; for backward Euler, that a step earlier.
        nonlinear: What the step used for each of the system's pointwise terms, (terms, n).
        noise: The noise's factors.
    """

    end: Array
    origin: Array
    nonlinear: Array
    noise: Array


@dataclass(frozen=True)
class EnergyBalance:
    """The equations on all nodes, term by term.

    Attributes:
        terms: The loads and the pointwise terms.
        exchanges: The linear terms other than storage and diffusion, with their matrices.
        mass: The matrix of storage.
        boundaries: The names of all the boundaries.
        reactions: Those of the boundaries of fixed temperature.
        noise: Where the noise's heat is counted, and its load shapes.
    """

    terms: list[Term]
    exchanges: list[tuple[Term, Sparse]]
    mass: Sparse
    boundaries: list[str]
    reactions: dict[str, Reaction]
    noise: tuple[Term, Array]

    def tests(self, system: System) -> Array:
        """The fields, (n, k), against which `flows` integrates the pointwise terms."""
        shares = [self._share(term) for term in self.terms if isinstance(term, Pointwise)]
        fields = [*shares, *(reaction.test for reaction in self.reactions.values())]
        return np.column_stack([np.zeros((len(system.level), 0)), *fields])[system.free]

    def flows(self, system: System, last: LastStep) -> tuple[dict[str, float], dict[str, float]]:
        """The inward flow through each boundary, and the terms of the energy balance."""
        rise = system.on_all_nodes(last.end, system.steps)
        stored, total = self.mass @ self._rate(system, last), system.nodes.sum
        residual = stored + system.conduction @ rise
        flows, losses = dict.fromkeys(self.boundaries, 0.0), defaultdict[str, float](float)
        for term, lost in self._losses(system, last, rise):
            residual = residual + lost
            if term.boundary is not None:
                flows[term.boundary] = flows.get(term.boundary, 0.0) - float(total(lost.sum()))
            else:
                losses[term.name] += float(total(lost.sum()))
        for name, reaction in self.reactions.items():
            flows[name] = float(total(reaction.test @ residual + reaction.junctions @ rise))
        gains = {"boundaries": sum(flows.values(), 0.0), "source": 0.0 - losses.pop("source", 0.0)}
        spent = {"radiated": 0.0, **losses, "stored": float(total(stored.sum()))}
        return flows, gains | spent | {"imbalance": sum(gains.values()) - sum(spent.values())}

    def _rate(self, system: System, last: LastStep) -> Array:
        known, scheme = system.known, system.scheme
        rate = system.on_all_nodes(scheme.shift(system.steps) * (last.end - last.origin))
        return rate + known.shapes @ scheme.derivative(known.factors)[-1]

    def _losses(self, system: System, last: LastStep, rise: Array) -> Iterator[tuple[Term, Array]]:
        """The heat that each term takes from each node."""
        temperature = system.level + rise
        yield self.noise[0], -(self.noise[1] @ last.noise)
        yield from ((term, matrix @ temperature) for term, matrix in self.exchanges)
        for term in self.terms:
            if isinstance(term, Load):
                yield term, -term.history[-1]
            elif isinstance(term, Pointwise):
                lost, at_rest = (term.at(u)[0] for u in (temperature, system.level))
                lost[system.free] = at_rest[system.free]
                for alike, used in zip(system.pointwise, last.nonlinear, strict=False):
                    if alike.law == term.law:
                        lost[system.free] += used * self._share(term)[system.free]
                yield term, lost

    def _share(self, term: Pointwise) -> Array:
        """The term's share of each node's weight among those with its law."""
        alike = [t.weights for t in self.terms if isinstance(t, Pointwise) and t.law == term.law]
        total = np.sum(alike, axis=0)
        return term.weights / np.where(total > 0, total, 1)
