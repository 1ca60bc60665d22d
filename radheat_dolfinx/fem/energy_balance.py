"""The heat that passes each boundary at the end, taken from the residual so that it balances."""

from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.fem.forms import Exchange
from radheat_dolfinx.fem.system import System


def fourth_power(values: Array) -> Array:
    """|u|³u."""
    return np.abs(values) ** 3 * values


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
class Ledger:
    """The terms of the equations on all nodes, each by its name.

    Attributes:
        inertia: The mass matrix over Δt.
        volume: The source and the volume's radiation.
        surfaces: What each boundary exchanges.
        reactions: Those of the boundaries of fixed temperature.
        noise_shapes: The noise's load shapes.
    """

    inertia: Sparse
    volume: Exchange
    surfaces: dict[str, Exchange]
    reactions: dict[str, Reaction]
    noise_shapes: Array

    def _shares(self) -> list[Array]:
        """The share of the volume, then of each surface, in each node's radiation."""
        weights = [term.radiation for term in (self.volume, *self.surfaces.values())]
        total = np.sum(weights, axis=0)
        return [own / np.where(total > 0, total, 1) for own in weights]

    def tests(self, system: System) -> Array:
        """The fields, (n, k), against which `flows` integrates the radiation."""
        fields = [*self._shares(), *(reaction.test for reaction in self.reactions.values())]
        return np.column_stack(fields)[system.free]

    def flows(
        self, system: System, end: Array, before: Array, emitted: Array, noise: Array
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The inward flow through each boundary, and the terms of the energy balance.

        Args:
            system: The equations.
            end: The mean of v at the end, (n,).
            before: The mean of v a step earlier.
            emitted: The mean of the radiation term that the last step used, (n,).
            noise: The mean of the noise's factors at the end.
        """
        last, level = system.steps, system.level
        rise = system.on_all_nodes(end, last)
        earlier = system.on_all_nodes(before, last - 1) if last > 1 else system.initial - level
        terms = [self.volume, *self.surfaces.values()]
        radiated = sum(term.radiation for term in terms) * fourth_power(level + rise)
        radiated[system.free] = emitted + system.radiation * fourth_power(level[system.free])
        supplied = [term.supply[last] - term.convection @ (level + rise) for term in terms]
        lost = [
            s * radiated - t.irradiation[last] for s, t in zip(self._shares(), terms, strict=True)
        ]
        supplied[0] = supplied[0] + self.noise_shapes @ noise
        stored = self.inertia @ (rise - earlier)
        residual = stored + system.conduction @ rise + sum(lost) - sum(supplied)
        flows = {
            name: float(np.sum(s - r))
            for name, s, r in zip(self.surfaces, supplied[1:], lost[1:], strict=True)
        }
        for name, reaction in self.reactions.items():
            flows[name] = float(reaction.test @ residual + reaction.junctions @ rise)
        balance = {
            "boundaries": sum(flows.values(), 0.0),
            "source": float(supplied[0].sum()),
            "radiated": float(lost[0].sum()),
            "stored": float(stored.sum()),
        }
        gained = balance["boundaries"] + balance["source"]
        return flows, balance | {"imbalance": gained - balance["radiated"] - balance["stored"]}
