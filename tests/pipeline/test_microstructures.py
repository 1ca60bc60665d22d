"""A microstructure for each sample: its shapes, its statistics, and its ranks."""

import numpy as np
import pytest
from command import RADHEAT, write_case
from features.check import sampled
from helpers import assert_same, run, solve

import radheat_dolfinx as rh
from radheat_dolfinx.geometry.specimen import Specimen


def tile(samples=16, **geometry):
    return rh.Case(
        geometry={"kind": "inclusions", "size": (0.02, 0.01), "cells": (24, 12), "random": True}
        | {"count": 4, "radius": (0.0012, 0.002)}
        | geometry,
        parameters={"q": {"distribution": "uniform", "low": 1e4, "high": 1.1e4}},
        materials={
            "felt": {"phase": 0, "conductivity": "0.1 + T / 3000", "heat_capacity": 2e5},
            "grain": {"phase": 1, "conductivity": 5, "heat_capacity": "1e6 + 500 * T"},
        },
        problem={"initial": 300},
        boundary={"ymax": {"flux": "q", "emissivity": 0.8, "ambient": 300}},
        time={"end": 100, "step": 10},
        sampling={"samples": samples},
        output={"probes": {"back": {"max": "ymin"}}},
    )


def labels(case, sample):
    return Specimen(sample=sample).domain(case).labels.reshape(case.geometry.cells[::-1])


@pytest.mark.parametrize("kernel", "01")
def test_each_sample_is_the_run_of_its_own_picture(kernel, tmp_path, monkeypatch):
    monkeypatch.setenv("RADHEAT_KERNEL", kernel)
    result = solve(tile(5), tmp_path)
    found = sampled(result, tmp_path)
    singles = [
        solve(
            tile().replace(
                geometry=rh.Image(array=labels(tile(), number), size=(0.02, 0.01)),
                parameters={"q": q},
                sampling=rh.Sampling(),
            )
        )
        for number, q in enumerate(found["q"])
    ]
    np.testing.assert_allclose(
        found["back_end"], [r.probes["back"].mean[-1] for r in singles], atol=0.5
    )
    fields = np.array([own.mean[-1] for own in singles])
    np.testing.assert_allclose(result.mean[-1], fields.mean(axis=0), atol=1)
    np.testing.assert_allclose(result.std[-1], fields.std(axis=0, ddof=1), atol=1)
    assert np.ptp(found["back_end"]) > 10
    assert result.heat_flow["ymax"] == pytest.approx(
        np.mean([r.heat_flow["ymax"] for r in singles]), 0.01
    )


def test_the_sobol_indices_count_the_microstructure():
    indices = solve(tile(256)).sensitivity["back"]["end"]
    assert indices["microstructure"]["total"] > 0.7 > 0.3 > indices["q"]["first"] > 0


def test_noise_and_a_microstructure_share_the_variance_with_no_parameter():
    noise = {"amplitude": 100, "boundary": "ymax", "correlation_time": 20}
    indices = solve(tile(64).replace(parameters={"q": 1e4}, noise=noise)).sensitivity["back"]["end"]
    assert indices["microstructure"]["total"] > 0.7 and "noise" in indices


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(24, 12), None])
def test_more_samples_on_more_ranks_are_those_of_one_run(cells, tmp_path):
    case = tile(7, cells=cells).replace(accuracy={"estimate": []})
    solve(case.replace(sampling={"samples": 3}), out := tmp_path / "out")
    run([*RADHEAT, "run", write_case(case, tmp_path / "a.toml"), "-o", out, "--no-plots"], ranks=2)
    result = rh.load_result(out)
    assert result.summary["resumed_samples"] == 3
    assert_same(result, solve(case), 1e-3)


@pytest.mark.parametrize(
    "geometry",
    [
        rh.Inclusions(size=(1, 1), cells=(20, 20), fraction=0.3, radius=0.12, random=True),
        rh.Inclusions(
            size=(1, 1), cells=(20, 20), fraction=0.3, radius=0.12, overlap=True, random=True
        ),
        rh.Fibres(size=(1, 1, 1), cells=(10, 10, 10), fraction=0.3, radius=0.12, random=True),
    ],
    ids=["apart", "overlapping", "fibres"],
)
def test_a_fraction_is_met_at_the_faces_as_in_the_middle(geometry):
    case = tile().replace(geometry=geometry)
    shares = np.mean([labels(case, number) for number in range(200)], axis=0)
    assert shares.mean() == pytest.approx(0.3, abs=0.015)
    faces = [np.take(shares, end, axis).mean() for axis in range(shares.ndim) for end in (0, -1)]
    assert np.mean(faces) == pytest.approx(shares.mean(), abs=0.025)


def test_fibres_with_no_tilt_lie_in_their_plane():
    geometry = rh.Fibres(size=(1, 1, 1), cells=(24, 24, 24), fraction=0.2, radius=0.08, tilt=0)
    case = rh.Case(
        geometry=geometry,
        materials={"a": {"phase": 0, "conductivity": 1}, "b": {"phase": 1, "conductivity": 30}},
    )
    x, y, z = rh.conductivity(case, progress=False, lower_bound=False).tensor.diagonal()
    assert x + y > 3 * z
