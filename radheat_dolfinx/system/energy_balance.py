"""The heat that passes each boundary at the end, taken from the residual so that it balances."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.terms import Load, Nonlinear, Term, evaluate_at_nodes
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
        forces: The heat that each of the system's nonlinear terms took from each node,
            (terms, nodes). That of a pointwise term leaves out its value at the level.
        noise: The noise's factors.
        mean: Gives a history the mean of its uncertain factors.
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

    def shares(self, system: System) -> Array:
        """Each pointwise term's share of the term that it was merged into, (nodes, terms)."""
        shares = [self._share(system, term) for term in self._pointwise]
        return np.column_stack([np.zeros((len(system.level), 0)), *shares])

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
