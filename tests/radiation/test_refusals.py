"""Radiation that is stated wrongly gets an error or a remark that names the key."""

import numpy as np
import pytest
import radiating_cases as known
from helpers import solve
from radiating_cases import VACUUM

import radheat_dolfinx as rh

BLOCK = known.hollow_block((20, 10))
OPAQUE = {"brick": {"emissivity": None}, "air": {"transparent": None}}
REFUSED = {
    "materials.brick.emissivity": {"materials": {"brick": {"emissivity": None}}},
    "materials.air.emissivity": {"materials": {"air": {"emissivity": 0.5}}},
    "materials.air.absorption": {"materials": {"air": {"absorption": 5}}},
    "materials.air.refractive_index": {"materials": {"air": {"refractive_index": 1.5}}},
    "materials.brick.absorption": {"materials": {"brick": {"absorption": 5, "extinction": 5}}},
    "materials.air.transparent": {"materials": {"brick": {"emissivity": None, "absorption": 5}}},
    "materials.brick.conductivity": {"materials": {"brick": {"conductivity": 0}}},
    "materials.air.scattering": {"materials": {"air": {"transparent": None, "scattering": "T"}}},
    "boundary.xmax.open": {"boundary": {"xmax": {"open": True}}},
    "boundary.xmax.emissivity": {"boundary": {"xmax": {"enclosure": True}}},
    "boundary.ymax.ambient": {"boundary": {"ymax": {"enclosure": True, "emissivity": 0.5}}},
    "method.correctors": {"method": {"space": "cem", "correctors": False}},
    "time.scheme": {"time": {"end": 1, "step": 1, "scheme": "picard"}},
    "output.probes.in": {
        "materials": {"air": VACUUM},
        "output": {"probes": {"in": (0.027, 0.02)}},
    },
}


@pytest.mark.parametrize("key", REFUSED)
def test_a_refusal_names_its_key(key):
    with pytest.raises(rh.CaseError) as caught:
        solve(BLOCK.replace(**REFUSED[key]))
    assert caught.value.key == key


def floating(emissivity):
    phases = np.pad(np.pad([[2]], 2, constant_values=1), 1)
    return rh.Case(
        geometry=rh.Image(array=phases, size=(1, 1)),
        materials={
            "wall": {"phase": 0, "conductivity": 1, "emissivity": 0.5},
            "gap": {"phase": 1} | VACUUM,
            "core": {"phase": 2, "conductivity": 1, "emissivity": emissivity},
        },
        boundary={"all": {"temperature": 700}},
        output={"probes": {"core": {"mean": "core"}}},
    )


def test_a_solid_in_a_vacuum_needs_radiation_to_set_its_temperature():
    assert solve(floating(0.1)).probes["core"].mean[0] == pytest.approx(700)
    with pytest.raises(rh.CaseError, match="temperature"):
        solve(floating(0))


def test_a_cavity_of_perfect_reflectors_only_conducts():
    mirrors = solve(BLOCK.replace(materials={"brick": {"emissivity": 0}}))
    plain = solve(BLOCK.replace(materials=OPAQUE))
    assert mirrors.heat_flow == pytest.approx(plain.heat_flow, rel=1e-4)


def test_a_held_wall_needs_a_node_of_its_own():
    with pytest.raises(rh.CaseError, match="one cell wide"):
        solve(known.duct((4, 1)))


def test_an_emissivity_that_no_radiation_reaches_is_warned_of():
    result = solve(BLOCK.replace(materials={"air": {"transparent": None}}))
    assert [own["code"] for own in result.summary["warning_codes"]] == ["emissivity-unused"]


@pytest.mark.parametrize(("hot", "noted"), [(1200, True), (320, False)])
def test_hot_pores_that_are_not_transparent_get_a_note(hot, noted):
    result = solve(BLOCK.replace(materials=OPAQUE, boundary={"xmin": {"ambient": hot}}))
    codes = [own["code"] for own in result.summary["note_codes"]]
    assert ("pores-not-transparent" in codes) == noted
