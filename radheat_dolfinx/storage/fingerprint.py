"""Tell whether stored files belong to a case. A change here orphans files that users keep."""

import hashlib
import json
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.case import Case
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.geometry.body import Body


def case_fingerprint(case: Case, body: Body, system: System) -> str:
    """Covers all that the samples depend on: not their number, nor where the files lie."""
    tables = case.as_dict(defaults=False)
    for table, key in (("sampling", "samples"), ("method", "basis"), ("geometry", "file")):
        tables.get(table, {}).pop(key, None)
    # The order of probes and materials is that of the results' columns and numbers.
    order = [list(case.output.probes), list(case.materials)]
    text = json.dumps(
        [{name: keys for name, keys in tables.items() if keys}, order], sort_keys=True
    )
    properties = body.properties
    arrays = [body.domain.labels, properties.radiation, properties.heat_capacity]
    if "<function>" in text:
        noise, loads, lifting = system.noise, system.loads, system.lifting
        mix = np.cos(np.arange(system.steps + 1))
        arrays += [system.initial, system.noise_shapes, noise.sines, noise.envelopes]
        arrays += [history.shapes @ (mix @ history.factors) for history in (loads, lifting)]
    return _digest(text + medium_fingerprint(case, body), arrays)


def medium_fingerprint(case: Case, body: Body) -> str:
    """Covers all that a basis depends on: mesh, conductivity, fixed nodes and convection."""
    domain = body.domain
    arrays = [domain.points, domain.cells, body.properties.conductivity, body.fixed]
    transfer = np.zeros(len(domain.points))
    for name, boundary in case.boundary.items():
        transfer[body.faces[name]] += boundary.convection or 0
    return _digest("", [*arrays, transfer])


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
