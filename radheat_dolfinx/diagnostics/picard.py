"""Tell when the published time stepping has lost the radiation.

Where Δt σ u³ ≫ 1 its predictor falls to nearly 0, so its corrector sees almost no radiation.
"""

import numpy as np

from radheat_dolfinx.reduction.estimator import ErrorEstimator

_AT_THE_END = 0.01
_ON_AVERAGE = 0.1
_OF_A_PEAK = 0.05


def picard_distance(estimator: ErrorEstimator) -> tuple[float, list[str]]:
    """Follow one sample by both schemes: their L2 distance at the end, and a warning if due."""
    system = estimator.system
    if not system.pointwise:
        return 0.0, []
    picard, newton = (
        estimator.first_validation_path("picard"),
        estimator.first_validation_path("newton"),
    )
    distances, control = [], set(estimator.control.tolist())
    for (step, lagged), (_, exact) in zip(picard.steps(), newton.steps(), strict=True):
        if step in control:
            converged = newton.space.expand(exact[-1])
            size = estimator.norms.content(converged + system.lifting[step][system.free, None])[0]
            distance = estimator.norms.content(picard.space.expand(lagged[-1]) - converged)[0]
            distances.append(distance / size if size else 0.0)
    remedy = 'Use scheme = "newton", or a shorter step.'
    if distances[-1] > _AT_THE_END or np.mean(distances) > _ON_AVERAGE:
        return float(distances[-1]), [
            f"The picard scheme has lost the radiation: it is up to {max(distances):.0%} from the "
            f"converged solution in L2, and {distances[-1]:.1%} at the end. {remedy}"
        ]
    if not estimator.norms.probes.shape[0]:
        return float(distances[-1]), []
    series = estimator.compare(picard, newton).probes
    peaks = np.maximum(series.max(axis=1)[..., 0], estimator.start[:, 0])
    misses = np.abs(peaks[0] - peaks[1])
    if (misses <= _OF_A_PEAK * estimator.probe_scales(series[1])).all():
        return float(distances[-1]), []
    return float(distances[-1]), [
        f"The picard scheme has lost the radiation for a while: a probe's peak is "
        f"{misses.max():.3g} degrees from the converged solution's. {remedy}"
    ]
