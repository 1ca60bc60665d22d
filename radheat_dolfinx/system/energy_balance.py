"""The heat that passes each boundary at the end, taken from the residual so that it balances."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.loads.history import History
from radheat_dolfinx.physics.terms import Load, Pointwise, Term
from radheat_dolfinx.system.equations import System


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
        end: v at the end, with the deviation of the known part, (n,).
        origin: The v from which the scheme takes dv/dt; for backward Euler, that a step earlier.
        nonlinear: What the step used for each of the system's pointwise terms, (terms, n).
        noise: The noise's factors.
        sited: Each sited term against the system's tests, (terms, k).
        mean: Gives a history the mean of its uncertain factors.
    """

    end: Array
    origin: Array
    nonlinear: Array
    noise: Array
    sited: Array
    mean: Callable[[History], History]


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
        known, scheme, total = last.mean(system.known), system.scheme, system.nodes.sum
        v = last.end - (known[-1] - system.known[-1])[system.free]
        rise = system.on_all_nodes(v) + known[-1]
        rate = system.on_all_nodes(scheme.shift(system.steps) * (v - last.origin))
        stored = self.mass @ (rate + known.in_time(scheme.derivative)[-1])
        parts = [(Term(name="stored"), stored), (Term(), system.conduction @ rise)]
        tested = [
            (t, total(lost @ system.tests))
            for t, lost in chain(parts, self._losses(system, last, rise))
        ]
        tested += [
            (Term(name="stored") if t.stored else t, own)
            for t, own in zip(system.sited, last.sited, strict=True)
        ]
        flows, losses = dict.fromkeys(self.boundaries, 0.0), defaultdict[str, float](float)
        for term, (lost, *_) in tested:
            if term.boundary is not None:
                flows[term.boundary] = flows.get(term.boundary, 0.0) - float(lost)
            elif term.name:
                losses[term.name] += float(lost)
        residuals = np.sum([own[1:] for _, own in tested], axis=0)
        for (name, reaction), residual in zip(self.reactions.items(), residuals, strict=True):
            flows[name] = float(residual + total(reaction.junctions @ rise))
        gains = {"boundaries": sum(flows.values(), 0.0), "source": 0.0 - losses.pop("source", 0.0)}
        spent = {"radiated": 0.0, **losses}
        return flows, gains | spent | {"imbalance": sum(gains.values()) - sum(spent.values())}

    def _losses(self, system: System, last: LastStep, rise: Array) -> Iterator[tuple[Term, Array]]:
        """The heat that each term takes from each node."""
        temperature, (noisy, shapes) = system.level + rise, self.noise
        yield noisy, -(shapes @ last.noise[: shapes.shape[1]])
        yield from ((term, matrix @ temperature) for term, matrix in self.exchanges)
        for term in self.terms:
            if isinstance(term, Load):
                yield term, -last.mean(term.history)[-1]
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
