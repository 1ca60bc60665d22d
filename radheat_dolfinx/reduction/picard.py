"""Tell when the published time stepping has lost the radiation.

Where Δt σ u³ ≫ 1 its predictor falls to nearly 0, so its corrector sees almost no radiation.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.reduction.paths import References, spaced
from radheat_dolfinx.reduction.trials import trial_draws
from radheat_dolfinx.stepping.stepper import Stepping

_AT_THE_END = 0.01
_ON_AVERAGE = 0.1


def picard_facts(system: System, stepping: Stepping, saved_steps: Array) -> dict[str, Any]:
    """Follow one sample by both schemes: their L2 distance at the end, and a warning if due."""
    if not system.radiation.any():
        return {"picard_distance": 0.0, "warnings": []}
    draws = trial_draws(system.noise, 1, extremes=False).draws
    control, references = spaced(saved_steps, 10), References(system, 1e-2, low_rank=True)
    picard, newton = (
        references(replace(stepping, scheme=scheme), draws, control, pilots=False)
        for scheme in ("picard", "newton")
    )
    distances = []
    for step in control:
        converged = newton.fields(step)
        size = system.content(converged + system.lifting[step][system.free, None])[0]
        distances.append(system.content(picard.fields(step) - converged)[0] / size if size else 0.0)
    warnings = []
    if distances[-1] > _AT_THE_END or np.mean(distances) > _ON_AVERAGE:
        warnings.append(
            f"The picard scheme has lost the radiation: it is up to {max(distances):.0%} from the "
            f"converged solution in L2, and {distances[-1]:.1%} at the end. Use scheme = "
            '"newton", or a shorter step.'
        )
    return {"picard_distance": float(distances[-1]), "warnings": warnings}
