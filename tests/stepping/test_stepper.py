"""The batched solver against one dense direct solve for each sample, stage and step."""

import numpy as np
import pytest
from helpers import PUBLISHED, assembled, small, solve

import radheat_dolfinx as rh
from radheat_dolfinx.pipeline.basis_source import Bases
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.stochastic.noise import Draws


def direct(case, system, basis):
    """The end state of every sample, by the schemes as the manual writes them."""
    rate = system.mass / system.scheme.times[1]
    operator = basis.T @ (rate + system.stiffness) @ basis
    newton, ends = case.time.scheme == "newton", []
    for draws in np.split(Draws(system.noise).take(0, case.samples), case.samples, axis=2):
        u, z = np.zeros(system.size), system.initial[system.free]
        for step in range(1, system.steps + 1):
            noise = system.noise_shapes @ system.noise.realised(draws).factors(step)[:, 0]
            load = rate @ u + system.loads[step] + noise
            for _ in range(200 if newton else 2):
                cube = system.nonlinear[0].nodal_weights[system.free] * np.abs(z) ** 3
                matrix = operator + basis.T @ ((1 + 3 * newton) * cube[:, None] * basis)
                u = basis @ np.linalg.solve(matrix, basis.T @ (load + 3 * newton * cube * z))
                z, change = u, np.abs(u - z).max()
                if newton and change < 1e-11:
                    break
        ends.append(u)
    return np.array(ends)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["picard", "newton"])
@pytest.mark.parametrize(  # from 24 samples on, the multiscale space solves for their mean first
    ("space", "samples"), [("fine", 6), ("cem", 6), ("cem", 24)]
)
@pytest.mark.parametrize("amplitude", [1, 300])
def test_batch_equals_direct_solves(scheme, space, samples, amplitude):
    method = PUBLISHED | {
        "space": space,
        "blocks": (4, 4),
        "modes": 3,
        "layers": 1,
        "tolerance": 1e-8,
    }
    case = small(1e3, 12, time={"scheme": scheme}, noise={"amplitude": amplitude}, method=method)
    case = case.replace(sampling={"samples": samples})
    body, system = assembled(case)
    basis = np.eye(system.size)
    if space == "cem":
        basis = Bases(Communicator(), case, body, system, None).built(0).expand(np.eye(48))
    ends, result = direct(case, system, basis), solve(case)
    assert (ends.min() < 0) == (amplitude > 1)
    np.testing.assert_allclose(result.mean[-1, system.free], ends.mean(axis=0), atol=1e-8)
    np.testing.assert_allclose(result.std[-1, system.free], ends.std(axis=0, ddof=1), atol=1e-8)


def test_samples_too_unlike_to_share_a_preconditioner():
    noise = {"amplitude": 1e6, "decay": "1", "span": 0.1}
    case = small(1e6, 12, noise=noise, method={"space": "fine"}, sampling={"samples": 12})
    _, system = assembled(case)
    ends = direct(case, system, np.eye(system.size))
    spread = ends.std(axis=0, ddof=1)
    np.testing.assert_allclose(solve(case).std[-1, system.free], spread, atol=1e-4 * spread.max())


def test_overflow_is_an_error():
    with pytest.raises(rh.RunError, match=r"no longer finite|did not converge"):
        solve(small(problem={"source": 1e300}))


@pytest.mark.slow
def test_a_load_that_is_no_product_equals_the_same_load_written_as_one():
    split = "(sin(9*x) * cos(40*t) - cos(9*x) * sin(40*t)) * 50"
    results = [
        solve(small(noise=None, problem={"source": source}))
        for source in ("50 * sin(9*x - 40*t)", split, lambda x, t: 50 * np.sin(9 * x[0] - 40 * t))
    ]
    for result in results[1:]:
        np.testing.assert_allclose(result.mean, results[0].mean, atol=1e-9)
