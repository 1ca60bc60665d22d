"""Hash a case, to tell whether stored files belong to it.

Any change to a digest makes the files that users have kept look like those of another case.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Property, Quantity
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.fields import Field, Function
from radheat_dolfinx.geometry.body import Body, is_all
from radheat_dolfinx.physics.forms import Data
from radheat_dolfinx.stochastic.noise import decay_weights

MARK = "content:"
"""The start of every fingerprint since release 1.1."""

_OPTICAL = Quantity.WALL_EMISSIVITY, Quantity.ABSORPTION, Quantity.SCATTERING
_OF_MATERIALS = [q for q in Quantity if q.table == "materials" and q is not Quantity.SOURCE]
_NOT_OF_THE_SPACE = "basis", "distribute", "rays", "ordinates"  # These keys of the method.
# A distribution is hashed by its values at these probabilities.
_QUANTILES = np.array([1e-6, 0.01, 0.2, 0.5, 0.7, 0.99, 1 - 1e-6])


type _Meaning = Callable[[str, Function | None], str]


def case_fingerprint(case: Case, body: Body, data: Data) -> str:
    """A hash of all that the samples depend on, but not of their number, names or spelling."""
    domain, properties = body.domain, body.properties
    problem = case.problem

    def meaning(key: str, value: Function | None) -> str:
        """A field in a canonical form; for a Python function, a hash of its values."""
        if callable(value):
            return digest("", [data.sketches.get(key, np.zeros(0))])
        zero = problem.zero if key in data.temperatures else 0
        return Field(key, case.scope.bound(value or 0.0)).canonical(zero)

    radiates = (
        any(own.formula is not None for own in case._properties(Quantity.RADIATION))
        or properties.radiation.any()
    )
    tables: dict[str, Any] = {
        "boundaries": sorted(_boundaries(case, body, meaning)),
        "source": meaning("problem.source", problem.source),
        "ambient": radiates and meaning("problem.ambient", problem.ambient),
        "probes": [list(probe) for probe in case.output.probes.values()],
        "method": _method(case),
    }
    arrays = [domain.points, domain.cells, properties.conductivity, properties.radiation]
    if case.time is not None:
        tables["time"] = [case.time.end, case.scheme, meaning("problem.initial", problem.initial)]
        arrays += [properties.heat_capacity, case.saved_steps]
    if (noise := case.noise) is not None:
        tables["noise"] = [
            meaning("noise.amplitude", noise.amplitude),
            case.sampling.seed,
            noise.span or case.times[-1],
            np.broadcast_to(noise.correlation_length or 0, domain.dimension).tolist(),
            noise.covariance,
            noise.spatial_modes,
        ]
        decay = case.scope.bound(noise.decay, "k")
        arrays.append(decay_weights(noise.model_copy(update={"decay": decay})))
        if body.noisy is not None:
            arrays.append(np.unique(np.sort(body.noisy, axis=1), axis=0))
    tables |= {key: value for key, value in _later_keys(case, body, meaning).items() if value}
    return MARK + digest(json.dumps(tables, sort_keys=True, default=float), arrays)


def _boundaries(case: Case, body: Body, meaning: _Meaning) -> Iterator[str]:
    """A hash of the faces and the condition of each boundary that is not simply insulated."""
    for name, boundary in case.boundary.items():
        key = f"boundary.{name}"
        coefficients = (case._property(name, q) for q in (Quantity.CONVECTION, Quantity.EMISSIVITY))
        exchanges = [_law(case, own, own.given or 0) for own in coefficients]
        if boundary.temperature is not None:
            keys = [is_all(name), meaning(f"{key}.temperature", boundary.temperature)]
        else:
            ambient = any(exchanges) and meaning(f"{key}.ambient", boundary.ambient)
            keys = [meaning(f"{key}.flux", boundary.flux), *exchanges, ambient]
        insulated = keys == ["0", 0, 0, False]
        if len(facets := np.sort(body.faces[name], axis=1)) and not insulated:
            yield digest(json.dumps(keys), [np.unique(facets, axis=0)])


def _law(case: Case, own: Property, otherwise: Any) -> Any:
    """A property's formula in a canonical form, or `otherwise` if the property has no formula.

    A Python function is hashed by its values on a fixed grid of places, times and temperatures.
    """

    def meaning(law: Any) -> Any:
        if not isinstance(law, Expression):
            return law
        if not law.calls_python:
            return law.canonical()
        at = dict.fromkeys("xyz", _QUANTILES[:, None, None] / 10) | {
            "t": case.times[1:, None][-99:]
        }
        return digest("", [np.nan_to_num(law(at | {"T": np.geomspace(0.01, 5000, 500)}))])

    law = otherwise if own.formula is None else own.formula
    if isinstance(law, float) and not (
        own.quantity.of_boundary or own.quantity is Quantity.EXTINCTION
    ):
        return None  # The arrays of the cells' properties already cover a constant.
    return [*map(meaning, law)] if isinstance(law, tuple) else meaning(law)


def _later_keys(case: Case, body: Body, meaning: _Meaning) -> dict[str, Any]:
    """The entries for features that came after release 1.0.

    Each entry is false, and so left out of the hash, where the case does not use its feature.
    """
    output, probes = case.output, body.probes
    chooses = case.chooses_steps or "tolerance" not in case.method.model_fields_set
    return {
        "axisymmetric": case.geometry.axisymmetric,
        "parameters": case.scope.uncertain
        and [
            [digest(name, [law.ppf(_QUANTILES)]) for name, law in case.scope.uncertain.items()],
            case.sampling.seed,
            case.sampling.sequence or "sobol",
        ],
        "draws": case.scope.drawn
        and digest("", [case.scope.uncertain[name].values for name in case.scope.drawn]),
        "laws": [
            digest(json.dumps([own.quantity, law]), [body.properties.material == index])
            for index, name in enumerate(case.materials)
            for own in (case._property(name, q) for q in _OF_MATERIALS)
            if (law := _law(case, own, own.given if own.quantity is Quantity.EXTINCTION else None))
        ],
        "transport": case.radiation_travels and _transport(case, body, meaning),
        "refraction": [
            own.refractive_index for own in case.materials.values() if own.refractive_index
        ],
        "order": case.order == 2,
        "chosen": case.chooses_steps and [output.times, output.every],
        "accuracy": chooses and case.accuracy.temperature,
        "correlation_time": case.noise and case.noise.correlation_time,
        "regions": any(isinstance(probe, dict) for probe in output.probes.values())
        and digest("", [probes.starts, probes.rows.indices, probes.rows.data]),
        "flows": [
            digest(str(i), [np.sort(body.faces.get(n, np.zeros(0)))]) for i, n in _flows(case)
        ],
        "troughs": chooses and probes.judged[len(output.probes) :].nonzero()[0].tolist(),
        "sources": [
            digest(str(_source(case, own, meaning)), [body.properties.material == index])
            for index, own in enumerate(case._properties(Quantity.SOURCE))
            if own.value
        ],
        "contacts": _contacts(case, body),
        "stretch": case._stretch and case._stretch.place.canonical(),
        "mesh": case.geometry.chooses_mesh
        and [shapes_fingerprint(case), case.accuracy.temperature],
        "random": case.geometry.is_random and _microstructures(case, body),
    }


def _flows(case: Case) -> list[tuple[int, str]]:
    return [(index, case._flow_boundary(name)) for index, name in case.output.flows.items()]


def _source(case: Case, own: Property, meaning: _Meaning) -> Any:
    if any("T" in law.variables for law in own.expressions):
        return _law(case, own, None)
    return meaning(own.key, own.given)


def _contacts(case: Case, body: Body) -> list[str]:
    """A hash of each joint, with its conductance or resistance."""
    found = []
    for joint in body.contacts.joints:
        own = case._contact(joint.name) if joint.name else None
        law = own and [own.quantity, _law_or_number(case, own.owner, own.quantity)]
        found.append(digest(json.dumps(law), [joint.first.indices, joint.areas]))
    return sorted(found)


def shapes_fingerprint(case: Case) -> str:
    """A hash of what the shapes of a generated geometry and of its regions are drawn from."""
    regions = (case.scope.bound(own.region, "xyz") for own in case.materials.values())
    texts = [own.canonical() for own in regions if isinstance(own, Expression)]
    keys = {key: value for key, value in case.geometry if key != "layers" and value is not None}
    edges = getattr(case.geometry, "edges", np.zeros(0))
    return digest(json.dumps([keys, texts], sort_keys=True), [edges])


def _microstructures(case: Case, body: Body) -> list[Any]:
    """All that the other samples' microstructures depend on, beside the first one's cells."""
    scan, keys = body.specimen.given, case.as_dict()["materials"]
    drawn = shapes_fingerprint(case) if scan is None else digest("", [scan.labels])
    return [drawn, case.sampling.seed, body.specimen.fineness, list(keys.values())]


def _transport(case: Case, body: Body, meaning: _Meaning) -> list[Any]:
    """The entries for radiation that travels, beside the formulas that other entries cover."""
    materials = [
        digest(
            json.dumps([_law_or_number(case, name, q) for q in _OPTICAL] + [own.transparent]),
            [cells],
        )
        for index, (name, own) in enumerate(case.materials.items())
        if (cells := body.properties.material == index).any()
    ]
    boundaries = [
        digest(
            json.dumps([own.enclosure, own.open, _law_or_number(case, name, Quantity.EMISSIVITY)])
            + meaning(f"boundary.{name}.ambient", own.ambient),
            [np.unique(np.sort(body.faces[name], axis=1), axis=0)],
        )
        for name, own in case.boundary.items()
    ]
    return [sorted(materials), sorted(boundaries), case.method.rays, case.method.ordinates]


def _law_or_number(case: Case, owner: str, quantity: Quantity) -> Any:
    own = case._property(owner, quantity)
    return _law(case, own, None) if own.expressions else own.value


def _method(case: Case) -> list[Any]:
    """The keys of the method that take effect."""
    method = case.method
    if method.space == "fine":
        return ["fine", bool(method.compress) and method.tolerance]
    return [{key: value for key, value in method if key not in _NOT_OF_THE_SPACE}]


def medium_fingerprint(case: Case, body: Body) -> str:
    """A hash of all that a basis depends on: mesh, conductivity, fixed nodes and convection."""
    domain = body.domain
    arrays = [
        domain.points,
        domain.cells,
        body.properties.conductivity,
        body.fixed[: len(domain.points)],
    ]
    transfer = np.zeros(len(domain.points))
    for name in case.boundary:
        convection = case._property(name, Quantity.CONVECTION).value or 0
        transfer[body.faces[name]] += convection if isinstance(convection, float | int) else -1
    return digest(
        "turned" * domain.axisymmetric
        + "irradiated" * (body.homes is not None)
        + "".join(_contacts(case, body)),
        [*arrays, transfer],
    )


def digest(text: str, arrays: list[Array]) -> str:
    """A hash of a text and of some arrays, whose numbers count to seven digits."""
    hashed = hashlib.sha256(text.encode())
    for array in arrays:
        hashed.update(np.ascontiguousarray(_rounded(array)).data)
    return hashed.hexdigest()[:32]


def _rounded(array: Any) -> Array:
    """Integers as they are, and floats to seven digits, on which different machines agree."""
    if array.dtype.kind != "f":
        return array.astype("<i8").ravel()
    size = np.abs(array).max(initial=0)
    fractions, exponents = np.frexp(np.where(np.abs(array) < 1e-13 * size, 0.0, array))
    return np.ldexp(fractions.astype(np.float32).astype("<f8"), exponents).ravel()
