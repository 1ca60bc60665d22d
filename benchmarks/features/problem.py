"""One wall in any mix of the features, stated twice: as a case, and for the independent solver.

The wall varies only through its thickness, so every body, space and number of ranks has the same
answer. Each feature is written as an expression for the case, and again in NumPy for the solver.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from slab_solver import SIGMA, Property, Slab, Travel

import radheat_dolfinx as rh
from features.bodies import Wall, wall
from features.table import Mix

START = 300.0  # K
PROBES = {"front": 0.0, "inside": 0.3, "joint": 0.501}
"""The depth of each probe, as a share of the thickness. A contact lies at 0.5."""

_NOISE_TERMS = 3
_RADIATING = "radiation", "uncertain emissivity", "enclosure", "open"
_CORE_EMISSIVITY, _WALL_EMISSIVITY = 0.7, 0.9
_INDEX = 1.6
_K_TABLE, _C_TABLE = ([250, 400, 2500], [1, 1.8, 3]), ([250, 450, 2500], [1, 2, 2.5])
_LOAD_TABLE = [0, 0.3, 0.7, 1], [0, 1, 1, 0.6]  # over the share of the run
_DISTRIBUTIONS = {
    "gain": {"distribution": "normal", "mean": 1, "std": 0.1},
    "kf": {"distribution": "lognormal", "mean": 1, "std": 0.25},
    "cf": {"distribution": "triangular", "low": 0.6, "mode": 1, "high": 1.6},
    "eps": {"distribution": "uniform", "low": 0.4, "high": 0.9},
    "swell": {"distribution": "uniform", "low": 0.5, "high": 1.5},
    "luck": {"distribution": "uniform", "low": 0, "high": 1},
}
_METHODS = {
    "auto": {},
    "fine": {"space": "fine"},
    "compressed": {"space": "fine", "compress": True},
    "cem": {"space": "cem"},
    "compressed cem": {"space": "cem", "compress": True},
}

type Values = dict[str, np.ndarray]
"""Each uncertain parameter in every sample."""

type Pair = tuple[object, Callable[[Values], object]]
"""A key's value for the case, and what gives the same for the solver."""


@dataclass(frozen=True)
class Sizes:
    """The numbers of the problem, in SI units. The defaults are those of the table of features."""

    thickness: float = 0.02
    end: float = 200.0
    conductivities: tuple[float, float] = (1.0, 3.0)
    capacities: tuple[float, float] = (1e6, 2e6)
    flux: float = 3e4
    convection: float = 400.0
    cells: int = 16
    steps: int = 20
    # Under a pulse BDF2 takes this many times the steps, since the peak may lie in the first step
    # after the jump, which is of order 1.
    under_pulse: int = 2
    samples: int = 16
    seed: int = 100


@dataclass(frozen=True)
class Problem:
    """A mix of features, with its numbers."""

    mix: Mix
    sizes: Sizes = Sizes()

    def wall(self, stem: Path) -> Wall:
        """The body. Its file, if it needs one, is written beside `stem`."""
        mix, sizes = self.mix, self.sizes
        cells = sizes.cells // (1 + (mix["refine"] == "2"))
        body = wall(mix["body"], sizes.thickness, cells, stem, mix["shape"] == "random")
        if mix["study"] != "draws":
            return body
        gains = np.random.RandomState(sizes.seed).uniform(0.7, 1.3, 11)
        np.savetxt(draws := stem.with_suffix(".csv"), gains, header="gain", comments="")
        return replace(body, draws=draws)

    @property
    def zero(self) -> float:
        """The absolute temperature at which the case's scale reads 0."""
        return 273.15 if self.mix["scale"] == "celsius" else 0.0

    @property
    def end(self) -> float:
        """The last time; 0 for the steady state."""
        return self.sizes.end * (self.mix["time"] != "steady")

    def case(self, body: Wall) -> rh.Case:
        """The problem as the package takes it."""
        mix, sizes, start = self.mix, self.sizes, START - self.zero
        front, back = (f"{'xyz'[body.axis]}{side}" for side in ("min", "max"))
        cooled = {"convection": sizes.convection, "ambient": start}
        materials = {
            "skin": body.placing[0] | {key: own for key, (own, _) in self._skin(body).items()},
            "core": body.placing[1]
            | {"conductivity": sizes.conductivities[1], "heat_capacity": sizes.capacities[1]},
        }
        boundary = {
            front: {key: own for key, (own, _) in self._front().items()},
            back: cooled if mix["back"] == "convection" else {"temperature": start},
        }
        if mix["travel"] != "none":
            optics = dict(zip(("absorption", "scattering"), self._optics() or (), strict=False))
            materials["skin"] |= optics or {"transparent": True}
            if mix["travel"] == "refracting":
                materials["skin"]["refractive_index"] = _INDEX
            materials["core"]["emissivity"] = _CORE_EMISSIVITY
            if mix["front"] == "flux":
                boundary[front]["emissivity"] = _WALL_EMISSIVITY
        geometry = self._geometry(body)
        text = f"{materials} {boundary} {geometry.get('layers')}"
        parameters = {name: law for name, law in _DISTRIBUTIONS.items() if f"{name} " in text}
        noise = self._noise() and {"amplitude": self._noise(), "terms": _NOISE_TERMS}
        if noise and mix["front"] != "held":
            noise["boundary"] = front
        inside, joint = (body.point(PROBES[n] * sizes.thickness) for n in ("inside", "joint"))
        probes = {
            "front": {"mean": front},
            "inside": inside,
            "joint": joint if noise else {"max": "core"},
        }
        output = {"probes": probes}
        if mix["questions"] == "flow and trough":
            output = {
                "probes": probes | {"loss": {"flow": back}},
                "limits": {"inside": {"below": start - 5}},
            }
        contact = self._joint()[0]
        is_random = noise or parameters or mix["shape"] == "random"
        return rh.Case(
            geometry=geometry,
            materials=materials,
            contact={"joint": {"between": ["skin", "core"]} | contact}
            if contact or mix["body"] == "parts"
            else {},
            parameters=parameters,
            tables=self._tables(text),
            problem={"initial": start, "ambient": start, "temperature_scale": mix["scale"]},
            boundary=boundary,
            time=self._time(),
            noise=noise or None,
            sampling={"samples": sizes.samples, "seed": sizes.seed, "draws": body.draws}
            if is_random
            else {},
            method=_METHODS[mix["space"]] | {"distribute": "shared" in mix["ranks"]},
            accuracy={"estimate": ["time", "mesh"] if mix["estimates"] == "yes" else []},
            output=output,
        )

    def _geometry(self, body: Wall) -> dict:
        geometry = dict(body.geometry)
        if self.mix["shape"] == "thickness":
            core = {"material": "core", "thickness": f"swell * {self.sizes.thickness / 2}"}
            geometry["layers"] = [geometry["layers"][0], core]
        if self.mix["refine"] == "chosen":
            return geometry | {"cells": None}
        return geometry | {"refine": int(self.mix["refine"])}

    def _joint(self) -> tuple[dict, Property | None]:
        """The contact's keys, and its conductance. It resists about as much as the skin."""
        h = 2 * self.sizes.conductivities[0] / self.sizes.thickness
        return {
            "perfect": ({}, None),
            "conductance": ({"conductance": h}, h),
            "resistance(T)": (
                {"resistance": f"300 / ({h} * (T + {self.zero}))"},
                lambda u: h * u / 300,
            ),
        }[self.mix["joint"]]

    def slab(self, body: Wall, values: Values, samples: int, stepped: bool = False) -> Slab:
        """The problem as the independent solver takes it, for samples with these parameters.

        With `stepped`, the solver is to take the same steps of backward Euler as the run.
        """
        sizes = self.sizes
        skin, front = (
            {key: own(values) for key, (_, own) in table.items()}
            for table in (self._skin(body), self._front())
        )
        conductivity, gas = skin["conductivity"], front.get("ambient")
        if "extinction" in skin:
            conductivity = functools.partial(_with_rosseland, conductivity, skin["extinction"])
        noise, flux = self._noise_in_time(samples), front.get("flux", lambda _: 0.0)
        return Slab(
            layers=[
                (sizes.thickness / 2, conductivity, skin["heat_capacity"]),
                (sizes.thickness / 2, sizes.conductivities[1], sizes.capacities[1]),
            ],
            end=self.end,
            start=START,
            flux=lambda t: flux(t) + noise(t),
            held=front.get("temperature"),
            gas=self._as_the_steps_take(gas, values) if stepped else gas,
            film=front.get("convection", 0.0),
            emissivity=front.get("emissivity", 0.0),
            convection=sizes.convection if self.mix["back"] == "convection" else None,
            radiation=[skin.get("radiation", 0.0), 0.0],
            source=noise if "temperature" in front else lambda _: 0.0,
            radius=body.radius,
            samples=samples,
            breaks=self._load()[2],
            travel=self._travel(front),
            contact=self._joint()[1],
            made=skin.get("source", 0.0),
            stretch=values["swell"] if self.mix["shape"] == "thickness" else 1.0,
        )

    def _optics(self) -> tuple[float, float] | None:
        """The skin's absorption and scattering, which give it an optical thickness of 1."""
        half = self.sizes.thickness / 2
        return None if self.mix["travel"] == "transparent" else (0.6 / half, 0.4 / half)

    def _travel(self, front: dict) -> Travel | None:
        """The radiation across the skin, behind a front with these keys. It may be a mirror."""
        if self.mix["travel"] == "none":
            return None
        inward = {"flux": _WALL_EMISSIVITY, "held": 1, "open": 1}.get(self.mix["front"], 0)
        walls = front.get("emissivity", inward), _CORE_EMISSIVITY
        index = _INDEX if self.mix["travel"] == "refracting" else 1.0
        return Travel(self._optics(), *walls, "open" in front, index)

    def _as_the_steps_take(self, gas: Callable | None, values: Values) -> Callable | None:
        """The ambient for a reference that takes the same steps of backward Euler as the run.

        The irradiation from an uncertain ambient is not a parameter times a function of time. A
        step takes the mean of such a load, and not its value at the step's end. With an uncertain
        emissivity, that holds only for the share of the irradiation that the least one takes.
        """
        if not (gas and "gain" in values and self.mix["front"] in _RADIATING):
            return gas
        points, weights = np.polynomial.legendre.leggauss(4)
        back = (1 + points) / 2 * self.end / self.sizes.steps
        share = _DISTRIBUTIONS["eps"]["low"] / values["eps"] if "eps" in values else 1

        def taken(t: float) -> np.ndarray:
            mean = weights / 2 @ np.array([gas(t - own) ** 4 for own in back])
            return (share * mean + (1 - share) * gas(t) ** 4) ** 0.25

        return taken

    def _time(self) -> dict | None:
        given = {"end": self.end, "step": self.end / self.sizes.steps}
        parts = self.sizes.under_pulse if self.mix["load"] == "pulse" else 1
        return {
            "steady": None,
            "euler": given,
            "bdf2": given | {"order": 2, "step": given["step"] / parts},
            "chosen": {"end": self.end},
            "picard": given | {"scheme": "picard"},
        }[self.mix["time"]]

    def _tables(self, text: str) -> dict:
        tables = {
            "k_table": (np.subtract(_K_TABLE[0], self.zero), _K_TABLE[1]),
            "c_table": (np.subtract(_C_TABLE[0], self.zero), _C_TABLE[1]),
            "history": (np.multiply(_LOAD_TABLE[0], self.end), _LOAD_TABLE[1]),
        }
        used = (name for name in tables if f"{name}(" in text)
        return {name: {"points": np.column_stack(tables[name]).tolist()} for name in used}

    def _load(self) -> tuple[str, Callable[[float], float], list[float]]:
        """The shape of the heating in time, twice, and the times at which it is not smooth."""
        end, times = self.end, np.multiply(_LOAD_TABLE[0], self.end)
        if not end:
            return "1", lambda _: 1.0, []
        return {
            "smooth": (f"sin(2 * t / {end})", lambda t: np.sin(2 * t / end), []),
            "table": ("history(t)", lambda t: np.interp(t, times, _LOAD_TABLE[1]), [*times[1:-1]]),
            "pulse": (f"(t <= {end / 2})", lambda t: 1.0 * (t <= end / 2), [end / 2]),
        }[self.mix["load"]]

    def _skin(self, body: Wall) -> dict[str, Pair]:
        """The front layer's material."""
        k, c, kelvin = self.sizes.conductivities[0], self.sizes.capacities[0], f"(T + {self.zero})"
        rising = f"{k} * ({kelvin} / 300)^1.5", lambda _: lambda u: k * (u / 300) ** 1.5
        by_axis = [
            rising[0] if axis == body.axis else 2 * k for axis in range(max(len(body.size), 2))
        ]
        changes = {
            "constant": {},
            "radiating": {"radiation": (4e-5 * k, lambda _: 4e-5 * k)},
            "k(T)": {"conductivity": rising},
            "orthotropic k(T)": {"conductivity": (by_axis, rising[1])},
            "jump in k": {
                "conductivity": (
                    f"{k} * (1.25 + 0.25 * tanh(({kelvin} - 400) / 3))",
                    lambda _: lambda u: k * (1.25 + 0.25 * np.tanh((u - 400) / 3)),
                )
            },
            "tables": {
                "conductivity": (
                    f"{k} * k_table(T)",
                    lambda _: lambda u: k * np.interp(u, *_K_TABLE),
                ),
                "heat_capacity": (
                    f"{c} * c_table(T)",
                    lambda _: lambda u: c * np.interp(u, *_C_TABLE),
                ),
            },
            "latent heat": {
                "heat_capacity": (
                    f"{c} * (1 + 3 * exp(-(({kelvin} - 390) / 30)^2))",
                    lambda _: lambda u: c * (1 + 3 * np.exp(-(((u - 390) / 30) ** 2))),
                )
            },
            "extinction": {"extinction": (40 / k, lambda _: 40 / k)},
            "uncertain": {
                "conductivity": (f"kf * {k}", lambda p: p["kf"] * k),
                "heat_capacity": (f"cf * {c}", lambda p: p["cf"] * c),
            },
        }[self.mix["material"]]
        made = 0.4 * self.sizes.flux / self.sizes.thickness
        changes |= {
            "none": {},
            "constant": {"source": (made, lambda _: made)},
            # This one rises with the temperature, but levels off, so that nothing runs away.
            "of T": {
                "source": (
                    f"{made} * tanh({kelvin} / 500)",
                    lambda _: lambda u: made * np.tanh(u / 500),
                )
            },
        }[self.mix["source"]]
        return {"conductivity": (k, lambda _: k), "heat_capacity": (c, lambda _: c)} | changes

    def _front(self) -> dict[str, Pair]:
        """The heated face."""
        (text, shape, _), kelvin = self._load(), f"(T + {self.zero})"
        text = f"gain * {text}" if self.mix["randomness"] in ("parameter", "both") else text

        def heating(size: float, above: float = 0.0) -> Pair:
            base = above - self.zero if above else 0.0
            return (
                f"{base} + {size} * {text}",
                lambda p: lambda t: above + size * p.get("gain", 1.0) * shape(t),
            )

        flux, still = self.sizes.flux, (START - self.zero, lambda _: lambda _: START)
        return {
            "flux": {"flux": heating(flux)},
            "held": {"temperature": heating(300, START)},
            "convection": {"convection": (100, lambda _: 100), "ambient": heating(500, START)},
            "radiation": {"emissivity": (0.8, lambda _: 0.8), "ambient": heating(600, START)},
            "enclosure": {
                "enclosure": (True, lambda _: True),
                "emissivity": (0.8, lambda _: 0.8),
                "ambient": heating(600, START),
            },
            "open": {"open": (True, lambda _: True), "ambient": heating(600, START)},
            "h(T)": {
                "flux": heating(2 * flux),
                "convection": (f"{kelvin} / 4", lambda _: lambda u: u / 4),
                "ambient": still,
            },
            "uncertain emissivity": {
                "emissivity": ("eps * 1", lambda p: p["eps"]),
                "ambient": heating(600, START),
            },
            # A cooler fails in a few samples, which are then unlike the rest of their batch.
            "switch": {
                "flux": heating(flux),
                "convection": (
                    "where(luck < 0.13, 2, 2000)",
                    lambda p: np.where(p["luck"] < 0.13, 2, 2000),
                ),
                "ambient": still,
            },
        }[self.mix["front"]]

    def _noise(self) -> float:
        """The noise's amplitude: that of a flux on the front, or of a source if that is held."""
        if self.mix["randomness"] not in ("noise", "both"):
            return 0.0
        flux = 0.1 * self.sizes.flux * np.sqrt(self.sizes.end)
        return float(flux / self.sizes.thickness if self.mix["front"] == "held" else flux)

    def _noise_in_time(self, samples: int) -> Callable[[float], np.ndarray]:
        """The expansion and the random numbers that the manual states."""
        k, span = np.arange(1, _NOISE_TERMS + 1), self.sizes.end
        draws = [np.random.RandomState([self.sizes.seed, n]).standard_normal(samples) for n in k]
        weights = self._noise() * k**-1.5 * np.sqrt(2 / span)
        return lambda t: weights * np.sin(k * np.pi * t / span) @ draws


def _with_rosseland(conductivity: float, extinction: float, u: np.ndarray) -> np.ndarray:
    return conductivity + 16 * SIGMA * u**3 / (3 * extinction)
