"""Reduced spaces keep an event that lies between the saved times."""

import pytest
from helpers import block, fine, solve

SPOT = "(t > 49) * (t <= 50) * exp(-((x - 0.03) / 0.004)^2)"


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [{"compress": True}, {"space": "cem"}, {"space": "cem", "compress": True}]
)
@pytest.mark.parametrize("in_noise", [False, True])
def test_a_short_pulse(method, in_noise):
    case = block(
        (16, 8),
        (0.04, 0.02),
        {"conductivity": 20, "heat_capacity": 3.9e6},
        problem={"initial": 300},
        boundary={
            "xmin": {"flux": 2e4, "emissivity": 0.8, "ambient": 300},
            "ymax": {"flux": f"{1e7 * (not in_noise)} * {SPOT}"},
        },
        time={"end": 600, "step": 1},
        noise={"amplitude": f"2e6 * exp(-x / 0.004) + {5e10 * in_noise} * {SPOT}"},
        sampling={"samples": 8},
        output={"probes": {"spot": (0.03, 0.02)}},
    )
    result, reference = solve(case.replace(method=method)), fine(case)
    assert reference.probes["spot"].peak["max"] > 450
    assert result.probes["spot"].peak == pytest.approx(reference.probes["spot"].peak, abs=0.5)
    assert result.summary["compress"] == method.get("compress", False)
