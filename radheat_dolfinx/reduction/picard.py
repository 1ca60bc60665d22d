"""Tell when the published time stepping has lost the radiation.

Where Δt σ u³ ≫ 1 its predictor falls to nearly 0, so its corrector sees almost no radiation.
"""

import numpy as np

from radheat_dolfinx.reduction.check import Bench

_AT_THE_END = 0.01
_ON_AVERAGE = 0.1


def picard_distance(bench: Bench) -> tuple[float, list[str]]:
    """Follow one sample by both schemes: their L2 distance at the end, and a warning if due."""
    system = bench.system
    if not system.radiation.any():
        return 0.0, []
    picard, newton = bench.first_trial("picard"), bench.first_trial("newton")
    distances = []
    for step in bench.control:
        converged = newton.fields(step)
        size = system.content(converged + system.lifting[step][system.free, None])[0]
        distances.append(system.content(picard.fields(step) - converged)[0] / size if size else 0.0)
    if distances[-1] <= _AT_THE_END and np.mean(distances) <= _ON_AVERAGE:
        return float(distances[-1]), []
    return float(distances[-1]), [
        f"The picard scheme has lost the radiation: it is up to {max(distances):.0%} from the "
        f"converged solution in L2, and {distances[-1]:.1%} at the end. Use scheme = "
        '"newton", or a shorter step.'
    ]
