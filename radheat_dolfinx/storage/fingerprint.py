"""Tell whether stored files belong to a case. A change here orphans files that users keep."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.values import Function
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import Field
from radheat_dolfinx.geometry.body import Body, is_all
from radheat_dolfinx.physics.forms import Data
from radheat_dolfinx.stochastic.noise import decay_weights
from radheat_dolfinx.system.equations import System

_MARK = "content:"
_QUANTILES = np.array([1e-6, 0.01, 0.2, 0.5, 0.7, 0.99, 1 - 1e-6])
_NOT_IN_FORMAT_1 = (
    ("sampling", "samples"),
    ("method", "basis"),
    ("method", "distribute"),
    ("geometry", "file"),
    ("accuracy", "estimate"),
)


def is_format_1(fingerprint: str | None) -> bool:
    """Whether it is of the first kind, which covers the case's keys but not its faces."""
    return fingerprint is not None and not fingerprint.startswith(_MARK)


def case_fingerprint(case: Case, body: Body, data: Data) -> str:
    """Covers all that the samples depend on: not their number, nor any name or spelling."""
    domain, properties, sketches = body.domain, body.properties, data.sketches

    def meaning(key: str, value: Function | None) -> str:
        if callable(value):
            return _digest("", [sketches.get(key, np.zeros(0))])
        return Field(key, case.scope.bound(value or 0.0)).canonical(
            case.problem.zero if key in data.temperatures else 0
        )

    boundaries = []
    for name, boundary in case.boundary.items():
        key = f"boundary.{name}"
        exchanges = [
            _law(case, f"{key}.{k}", getattr(boundary, k) or 0)
            for k in ("convection", "emissivity")
        ]
        if boundary.temperature is not None:
            keys = [is_all(name), meaning(f"{key}.temperature", boundary.temperature)]
        else:
            ambient = any(exchanges) and meaning(f"{key}.ambient", boundary.ambient)
            keys = [meaning(f"{key}.flux", boundary.flux), *exchanges, ambient]
        if len(facets := np.sort(body.faces[name], axis=1)) and keys != ["0", 0, 0, False]:
            boundaries.append(_digest(json.dumps(keys), [np.unique(facets, axis=0)]))
    problem = case.problem
    tables: dict[str, Any] = {
        "boundaries": sorted(boundaries),
        "source": meaning("problem.source", problem.source),
        "ambient": (
            any(key.endswith(".radiation") for key in case._laws()) or properties.radiation.any()
        )
        and meaning("problem.ambient", problem.ambient),
        "probes": [list(probe) for probe in case.output.probes.values()],
        "method": _method(case),
    }
    arrays = [domain.points, domain.cells, properties.conductivity, properties.radiation]
    if case.time is not None:
        tables["time"] = [case.time.end, case.scheme, meaning("problem.initial", problem.initial)]
        arrays += [properties.heat_capacity, case.saved_steps]
    if (noise := case.noise) is not None:
        lengths = np.broadcast_to(noise.correlation_length or 0, domain.dimension).tolist()
        tables["noise"] = [meaning("noise.amplitude", noise.amplitude), case.sampling.seed]
        tables["noise"] += [
            noise.span or case.times[-1],
            lengths,
            noise.covariance,
            noise.spatial_modes,
        ]
        arrays.append(
            decay_weights(noise.model_copy(update={"decay": case.scope.bound(noise.decay, "k")}))
        )
        arrays += [] if body.noisy is None else [np.unique(np.sort(body.noisy, axis=1), axis=0)]
    tables |= {key: value for key, value in _later_keys(case, body).items() if value}
    return _MARK + _digest(json.dumps(tables, sort_keys=True, default=float), arrays)


def _law(case: Case, key: str, otherwise: Any) -> Any:
    """What a property that varies comes to; a Python function, by its values."""

    def meaning(law: Any) -> Any:
        if not isinstance(law, Expression):
            return law
        if not law.calls_python:
            return law.canonical()
        at = dict.fromkeys("xyz", _QUANTILES[:, None, None] / 10) | {
            "t": case.times[1:, None][-99:]
        }
        return _digest("", [np.nan_to_num(law(at | {"T": np.geomspace(0.01, 5000, 500)}))])

    law = case._laws().get(key, otherwise)
    if isinstance(law, float) and key.startswith("materials") and not key.endswith("extinction"):
        return None  # the cells' properties have it
    return [*map(meaning, law)] if isinstance(law, tuple) else meaning(law)


def _later_keys(case: Case, body: Body) -> dict[str, Any]:
    """What the keys that 1.0 lacks do to the samples. Each is false where it does nothing."""
    output, probes = case.output, body.probes
    chooses = case.chooses_steps or "tolerance" not in case.method.model_fields_set
    return {
        "axisymmetric": case.geometry.axisymmetric,
        "parameters": case.scope.uncertain
        and [
            [_digest(name, [law.ppf(_QUANTILES)]) for name, law in case.scope.uncertain.items()],
            case.sampling.seed,
            case.sampling.sequence or "sobol",
        ],
        "laws": [
            _digest(json.dumps([key, law]), [body.properties.material == index])
            for index, (name, material) in enumerate(case.materials.items())
            for key in ("conductivity", "heat_capacity", "radiation", "extinction")
            if (
                law := _law(
                    case,
                    f"materials.{name}.{key}",
                    material.extinction if key == "extinction" else None,
                )
            )
        ],
        "order": case.order == 2,
        "chosen": case.chooses_steps and [output.times, output.every],
        "accuracy": chooses and case.accuracy.temperature,
        "correlation_time": case.noise and case.noise.correlation_time,
        "regions": any(isinstance(probe, dict) for probe in output.probes.values())
        and _digest("", [probes.starts, probes.rows.indices, probes.rows.data]),
    }


def _method(case: Case) -> list[Any]:
    """The keys of the method that take effect."""
    method = case.method
    if method.space == "fine":
        return ["fine", bool(method.compress) and method.tolerance]
    return [{key: value for key, value in method if key not in ("basis", "distribute")}]


def format_1_fingerprint(case: Case, body: Body, system: Callable[[], System]) -> str:
    """The case's fingerprint as format 1 had it, where `system` gives that format's equations."""
    tables = case.as_dict(defaults=False)
    for table, key in _NOT_IN_FORMAT_1:
        tables.get(table, {}).pop(key, None)
    if tables.get("time", {}).get("order") == 1:
        del tables["time"]["order"]
    # The order of probes and materials is that of the results' columns and numbers.
    order = [list(case.output.probes), list(case.materials)]
    text = json.dumps(
        [{name: keys for name, keys in tables.items() if keys}, order], sort_keys=True
    )
    properties = body.properties
    arrays = [body.domain.labels, properties.radiation, properties.heat_capacity]
    if "<function>" in text:
        arrays += _loads(system())
    return _digest(text + medium_fingerprint(case, body), arrays)


def same_equations(first: System, second: System) -> bool:
    """Whether two systems of one case have the same mass and loads, but for rounding."""

    def probed(system: System) -> list[Array]:
        noise, mix = system.noise, np.cos(np.arange(system.steps + 1))
        shapes = system.noise_shapes.reshape(
            system.size, noise.modes, noise.envelopes.shape[1]
        ).sum(axis=1)
        return [
            system.mass @ np.cos(np.arange(system.size)),
            shapes @ (noise.envelopes.T @ (mix * noise.sines.sum(axis=1))),
            *_loads(system)[-2:],
        ]

    def largest(values: Array) -> float:
        return first.nodes.extremes(np.abs(values))[1]

    return all(
        largest(a - b) <= 1e-8 * largest(b)
        for a, b in zip(probed(first), probed(second), strict=True)
    )


def _loads(system: System) -> list[Array]:
    noise, mix = system.noise, np.cos(np.arange(system.steps + 1))
    sums = [history.shapes @ (mix @ history.factors) for history in (system.loads, system.lifting)]
    return [system.initial, system.noise_shapes, noise.sines, noise.envelopes, *sums]


def medium_fingerprint(case: Case, body: Body) -> str:
    """Covers all that a basis depends on: mesh, conductivity, fixed nodes and convection."""
    domain = body.domain
    arrays = [domain.points, domain.cells, body.properties.conductivity, body.fixed]
    transfer = np.zeros(len(domain.points))
    for name, boundary in case.boundary.items():
        convection = case._laws().get(f"boundary.{name}.convection", boundary.convection or 0)
        transfer[body.faces[name]] += convection if isinstance(convection, float | int) else -1
    return _digest("turned" * domain.axisymmetric, [*arrays, transfer])


def _digest(text: str, arrays: list[Array]) -> str:
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(_rounded(array)).data)
    return digest.hexdigest()[:32]


def _rounded(array: Any) -> Array:
    """Whole numbers as they are; others to seven digits, which machines agree on."""
    if array.dtype.kind != "f":
        return array.astype("<i8").ravel()
    size = np.abs(array).max(initial=0)
    fractions, exponents = np.frexp(np.where(np.abs(array) < 1e-13 * size, 0.0, array))
    return np.ldexp(fractions.astype(np.float32).astype("<f8"), exponents).ravel()
