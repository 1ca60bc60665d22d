"""Detect when the paper's Picard scheme has lost the radiation.

Where Δt σ u³ ≫ 1, the predictor falls to nearly 0, so the corrector sees almost no radiation.
"""

import numpy as np

from radheat_dolfinx.reduction.estimator import ErrorEstimator
from radheat_dolfinx.remarks import Remark

# The run warns if the Picard path is farther from the converged path than one of these fractions.
_AT_THE_END = 0.01  # The relative L2 distance at the end.
_ON_AVERAGE = 0.1  # The mean of that distance over the run.
_OF_A_PEAK = 0.05  # The distance in a probe's peak, relative to the probe's scale.


def picard_distance(estimator: ErrorEstimator) -> tuple[float, list[Remark]]:
    """Solve one path by both schemes: their relative L2 distance at the end, and any warning."""
    system = estimator.system
    if not system.pointwise:
        return 0.0, []
    picard = estimator.first_validation_path("picard")
    newton = estimator.first_validation_path("newton")
    distances, control = [], set(estimator.control.tolist())
    for (step, lagged), (_, exact) in zip(picard.steps(), newton.steps(), strict=True):
        if step in control:
            converged = newton.space.expand(exact[-1])
            size = estimator.norms.content(converged + system.lifting[step][system.free, None])[0]
            distance = estimator.norms.content(picard.space.expand(lagged[-1]) - converged)[0]
            distances.append(distance / size if size else 0.0)
    at_end = float(distances[-1])
    if at_end > _AT_THE_END or np.mean(distances) > _ON_AVERAGE:
        return at_end, _warning(
            f"The picard scheme has lost the radiation: it is up to {max(distances):.0%} from the "
            f"converged solution in L2, and {at_end:.1%} at the end."
        )
    if not estimator.norms.probes.shape[0]:
        return at_end, []
    series = estimator.compare(picard, newton).probes
    peaks = np.maximum(series.max(axis=1)[..., 0], estimator.start[:, 0])
    misses = np.abs(peaks[0] - peaks[1])
    if (misses <= _OF_A_PEAK * estimator.probe_scales(series[1])).all():
        return at_end, []
    return at_end, _warning(
        f"The picard scheme has lost the radiation for a while: a probe's peak is "
        f"{misses.max():.3g} degrees from the converged solution's."
    )


def _warning(finding: str) -> list[Remark]:
    text = f'{finding} Use scheme = "newton", or a shorter step.'
    return [Remark("picard-lost-radiation", "time.scheme", text)]
