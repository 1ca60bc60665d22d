"""Assemble what the volume and each boundary add to the equations, on all nodes."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx import limits
from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.case import Case
from radheat_dolfinx.case.fields import Field
from radheat_dolfinx.case.values import Function
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.fem.assembler import Assembler
from radheat_dolfinx.fem.covariance import spatial_modes
from radheat_dolfinx.fem.history import History, Transform, history_of
from radheat_dolfinx.fem.noise import Expansion, sine_terms
from radheat_dolfinx.geometry.body import Body, is_all

STEFAN_BOLTZMANN = 5.670374419e-8


@dataclass(frozen=True)
class Exchange:
    """Heat that enters as supply + irradiation − convection u − radiation |u|³u.

    Attributes:
        supply: The source or flux, and the ambient's share of convection.
        irradiation: The ambient's share of radiation.
        convection: A matrix.
        radiation: Nodal weights.
    """

    supply: History
    irradiation: History
    convection: Sparse
    radiation: Array


class Terms:
    """Evaluates the fields of a case on its body."""

    def __init__(self, case: Case, body: Body, assembler: Assembler) -> None:
        self._case, self._body, self._assembler = case, body, assembler
        self._points, self._times = body.domain.points, case.times
        self._kelvin = any(boundary.emissivity for boundary in case.boundary.values())
        self._nothing = History(np.zeros((len(self._points), 0)), np.zeros((len(self._times), 0)))
        self._no_convection = sp.csr_array((len(self._points),) * 2)

    def initial(self) -> Array:
        """The temperature at t = 0."""
        return np.array(
            self._absolute("problem.initial")(
                Field("problem.initial", self._case.problem.initial)(self._points)
            )
        )

    def volume(self) -> Exchange:
        """The source and the volume's radiation."""
        problem, radiation = self._case.problem, self._body.properties.radiation
        weights = self._assembler.lumped(radiation) if radiation.any() else self._nothing[0]
        return Exchange(
            self._load("problem.source", problem.source, self._assembler),
            self._irradiation("problem.ambient", problem.ambient, weights),
            self._no_convection,
            weights,
        )

    def surface(self, name: str) -> Exchange:
        """The flux, convection and radiation of one boundary."""
        boundary, facets = self._case.boundary[name], self._body.faces[name]
        if not len(facets) or not (boundary.flux or boundary.convection or boundary.emissivity):
            return Exchange(self._nothing, self._nothing, self._no_convection, self._nothing[0])
        assembler = Assembler.of_facets(self._body.domain, facets)
        key, ambient = f"boundary.{name}.ambient", boundary.ambient or 0.0
        supply = [self._load(f"boundary.{name}.flux", boundary.flux or 0.0, assembler)]
        convection = self._no_convection
        if transfer := boundary.convection:
            self._temperature(key, ambient, np.unique(facets))
            supply.append(self._load(key, ambient, assembler).mapped(lambda s: transfer * s))
            convection = assembler.mass(transfer)
        weights = assembler.lumped((boundary.emissivity or 0.0) * STEFAN_BOLTZMANN)
        irradiation = self._irradiation(key, ambient, weights)
        return Exchange(History.sum(supply), irradiation, convection, weights)

    def fixed(self) -> History:
        """The fixed temperatures. Where boundaries meet, they take the mean; ``all`` yields."""
        nodes = {
            name: np.unique(self._body.faces[name])
            for name, boundary in self._case.boundary.items()
            if boundary.temperature is not None
        }
        count = np.zeros(len(self._points))
        for name in sorted(nodes, key=is_all):
            if is_all(name):
                nodes[name] = nodes[name][count[nodes[name]] == 0]
            count[nodes[name]] += 1
        parts = [self._nothing]
        for name, own in nodes.items():
            value = self._case.boundary[name].temperature or 0.0
            parts.append(self._temperature(f"boundary.{name}.temperature", value, own))
        return History.sum(parts).mapped(lambda shapes: shapes / np.maximum(count, 1)[:, None])

    def noise(self) -> tuple[Array, Expansion]:
        """The noise's load shapes, (nodes, modes × rank), and their factors."""
        noise, assembler = self._case.noise, self._assembler
        if noise is None:
            return self._nothing.shapes, Expansion(self._nothing.factors, self._nothing.factors)
        sines, seed = sine_terms(noise, self._times), self._case.sampling.seed
        if noise.correlation_length is None:
            load = self._load("noise.amplitude", noise.amplitude, assembler)
            return load.shapes, Expansion(sines, load.factors, seed=seed)
        points = assembler.quadrature_points
        field = Field("noise.amplitude", noise.amplitude)
        amplitude = History.sum([history_of(field, points, self._times, np.asarray)])
        modes = spatial_modes(noise, self._points)
        count = len(modes.indices)
        needed = count * (32 * amplitude.shapes.shape[1] * len(self._points) + 5000 * noise.terms)
        limits.require_memory(needed, "noise.spatial_modes", "Use fewer modes or terms.")
        shapes = [
            assembler.load(m * shape) for m in modes.at(points) for shape in amplitude.shapes.T
        ]
        expansion = Expansion(sines, amplitude.factors, count, seed, modes.variance)
        return np.column_stack([self._nothing.shapes, *shapes]), expansion

    def _field(self, key: str, value: Function) -> Field:
        field = Field(key, value)
        if field.varies_in_time and self._case.time is None:
            raise CaseError(key, "it depends on t, but a steady state has no time. Add [time].")
        return field

    def _load(self, key: str, value: Function, assembler: Assembler) -> History:
        if value == 0:
            return self._nothing
        field = self._field(key, value)
        return History.sum(
            [history_of(field, assembler.quadrature_points, self._times, assembler.load)]
        )

    def _temperature(self, key: str, value: Function, nodes: Array, power: int = 1) -> History:
        """A temperature, or a power of it that keeps its sign, at some nodes."""
        absolute = self._absolute(key)

        def transform(values: Array) -> Array:
            with np.errstate(over="ignore"):
                powers = np.abs(absolute(values)) ** (power - 1) * values
            if not np.isfinite(powers).all():
                raise CaseError(key, "its fourth power is not finite. Check the units.")
            return powers

        linear = power == 1 and not self._kelvin
        field = self._field(key, value)
        found = history_of(field, self._points[nodes], self._times, transform, linear)
        shapes = np.zeros((len(self._points), found.shapes.shape[1]))
        shapes[nodes] = found.shapes
        return History(shapes, found.factors)

    def _irradiation(self, key: str, ambient: Function, weights: Array) -> History:
        fourth = self._temperature(key, ambient, np.flatnonzero(weights), power=4)
        return fourth.mapped(lambda shapes: weights[:, None] * shapes)

    def _absolute(self, key: str) -> Transform:
        def checked(values: Array) -> Array:
            if self._kelvin and values.min(initial=0) < -1e-12 * np.abs(values).max(initial=0):
                raise CaseError(
                    key,
                    f"it falls to {values.min():g}, but emissivity implies kelvin. Give absolute "
                    "temperatures: add 273.15 to degrees Celsius.",
                )
            return values

        return checked
