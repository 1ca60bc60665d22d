"""The heat flows through some boundaries, as weighted sums of the terms of the equations."""

from dataclasses import dataclass

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.physics.terms import ScalarLaw


@dataclass(frozen=True)
class FlowWeights:
    """What each part of the equations adds to k heat flows. Nodal arrays hold this rank's rows.

    Attributes:
        probes: The index of each flow among the case's probes, (k,).
        linear: The flows per degree of u − level at each node, (nodes, k).
        stored: The same per degree and second, for the heat that is stored linearly.
        loads: What the loads and the level add at each time, with k entries.
        noise: What each of the noise's shapes adds, (k, shapes).
        tests: For each nonlinear term of the system, the weight of the heat that it takes from each
            node, (nodes, k).
        fixed: The pointwise terms at fixed nodes, which the system leaves out. Each entry has a
            law, the nodes on all ranks, and their weights, (nodes, k).
    """

    probes: Array
    linear: Array
    stored: Array
    loads: list[SeparatedField]
    noise: Array
    tests: list[Array]
    fixed: list[tuple[ScalarLaw, Array, Array]]
