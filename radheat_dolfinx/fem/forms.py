"""Assemble what the volume and each boundary add to the equations, on all nodes."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from radheat_dolfinx.arrays import Array, Sparse
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.fields import Field, has_capital_t
from radheat_dolfinx.case.values import Function
from radheat_dolfinx.errors import CaseError, Remarks
from radheat_dolfinx.fem.assembler import Assembler
from radheat_dolfinx.fem.covariance import spatial_modes
from radheat_dolfinx.fem.history import History
from radheat_dolfinx.fem.loads import Sampler
from radheat_dolfinx.fem.noise import Expansion, sine_terms
from radheat_dolfinx.fem.spots import Cells
from radheat_dolfinx.geometry.body import Body, is_all
from radheat_dolfinx.runtime import limits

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


@dataclass(frozen=True)
class Data:
    """What the fields of a case come to, each by its key.

    Attributes:
        temperatures: The least and the greatest absolute value at each time, (2, times).
        heating: The same for the nodal loads of each source and flux.
        sketches: For each Python function, a few sums that tell it from any other.
    """

    temperatures: dict[str, Array] = field(default_factory=dict)
    heating: dict[str, Array] = field(default_factory=dict)
    sketches: dict[str, Array] = field(default_factory=dict)


class Terms:
    """Evaluates the fields of a case on its body, in absolute temperatures.

    Attributes:
        data: What has been evaluated so far.
    """

    def __init__(self, case: Case, body: Body, assembler: Assembler, sampler: Sampler) -> None:
        self._case, self._body, self._assembler, self._sampler = case, body, assembler, sampler
        self._points, self._times, self._zero = body.domain.points, sampler.times, case.problem.zero
        self._absolute = any(boundary.emissivity for boundary in case.boundary.values())
        self._nothing = History(np.zeros((len(self._points), 0)), np.zeros((len(self._times), 0)))
        self._no_convection = sp.csr_array((len(self._points),) * 2)
        self.data = Data()

    def initial(self) -> Array:
        """The temperature at t = 0."""
        initial = Field("problem.initial", self._case.problem.initial)
        values = initial(self._points) + self._zero
        self._require_absolute(initial.key, values)
        if self._case.time is not None:
            self._sampler.check_nodes(initial, self._cells(self._body.domain.cells))
            history = History.constant(values, len(self._times))
            self.data.temperatures[initial.key] = history.extremes()
            self._sketch(initial, history)
        return values

    def volume(self) -> Exchange:
        """The source and the volume's radiation."""
        problem, radiation = self._case.problem, self._body.properties.radiation
        weights = self._assembler.lumped(radiation) if radiation.any() else self._nothing[0]
        radiating = self._body.domain.cells[radiation > 0]
        return Exchange(
            self._heating("problem.source", problem.source, self._assembler),
            self._irradiation("problem.ambient", problem.ambient, weights, radiating),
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
        supply = [self._heating(f"boundary.{name}.flux", boundary.flux or 0.0, assembler)]
        convection = self._no_convection
        if transfer := boundary.convection:
            self._temperature(key, ambient, np.unique(facets), quietly=True)
            convection = assembler.mass(transfer)
            zero = convection @ np.full(len(self._points), self._zero)
            supply.append(self._load(key, ambient, assembler).mapped(lambda s: transfer * s))
            supply.append(History.constant(zero, len(self._times)))
        weights = assembler.lumped((boundary.emissivity or 0.0) * STEFAN_BOLTZMANN)
        irradiation = self._irradiation(key, ambient, weights, facets)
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
            key, value = (
                f"boundary.{name}.temperature",
                self._case.boundary[name].temperature or 0.0,
            )
            parts.append(self._on_all_nodes(self._temperature(key, value, own), own))
            self._sampler.check_nodes(Field(key, value), self._cells(self._body.faces[name], 1))
        return History.sum(parts).mapped(lambda shapes: shapes / np.maximum(count, 1)[:, None])

    def noise(self) -> tuple[Array, Expansion]:
        """The noise's load shapes, (nodes, modes × rank), and their factors."""
        noise, assembler, sampler = self._case.noise, self._assembler, self._sampler
        if noise is None:
            return self._nothing.shapes, Expansion(self._nothing.factors, self._nothing.factors)
        sines = sine_terms(noise, self._times, sampler.remarks if sampler.resolving else None)
        seed = self._case.sampling.seed
        if noise.correlation_length is None:
            load = self._load("noise.amplitude", noise.amplitude, assembler)
            return load.shapes, Expansion(sines, load.factors, seed=seed)
        given = Field("noise.amplitude", noise.amplitude)
        amplitude = History.sum([sampler.load(given, assembler, np.asarray)])
        self._sketch(
            given,
            amplitude.mapped(
                lambda shapes: np.column_stack(
                    [self._nothing.shapes, *map(assembler.load, shapes.T)]
                )
            ),
        )
        modes = spatial_modes(noise, self._points)
        count = len(modes.indices)
        needed = count * (32 * amplitude.shapes.shape[1] * len(self._points) + 5000 * noise.terms)
        limits.require_memory(needed, "noise.spatial_modes", "Use fewer modes or terms.")
        shapes = [
            assembler.load(mode * shape)
            for mode in modes.at(assembler.quadrature_points)
            for shape in amplitude.shapes.T
        ]
        expansion = Expansion(sines, amplitude.factors, count, seed, modes.variance)
        return np.column_stack([self._nothing.shapes, *shapes]), expansion

    def _cells(self, nodes: Array, codimension: int = 0) -> Cells:
        return Cells(self._points, nodes, self._body.domain.dimension - codimension)

    def _field(self, key: str, value: Function) -> Field:
        given = Field(key, value)
        if given.varies_in_time and self._case.time is None:
            capital = " (T is the time here too, not the temperature)" * has_capital_t(value)
            raise CaseError(
                key, f"it depends on t{capital}, but a steady state has no time. Add [time]."
            )
        return given

    def _sketch(self, given: Field, history: History) -> None:
        if given.expression is None:
            nodes, times = (
                np.cos(np.outer((1, 2**0.5), np.arange(len(a)))) + 0.5
                for a in (history.shapes, history.factors[1:])
            )
            self.data.sketches[given.key] = nodes @ history.shapes @ (times @ history.factors[1:]).T

    def _load(self, key: str, value: Function, assembler: Assembler) -> History:
        if value == 0:
            return self._nothing
        given = self._field(key, value)
        load = History.sum([self._sampler.load(given, assembler, assembler.load)])
        self._sketch(given, load)
        return load

    def _heating(self, key: str, value: Function, assembler: Assembler) -> History:
        load = self._load(key, value, assembler)
        self.data.heating[key] = load.extremes()
        return load

    def _temperature(
        self, key: str, value: Function, nodes: Array, quietly: bool = False
    ) -> History:
        """An absolute temperature at some nodes, at the end of each step."""
        given, sampler = self._field(key, value), self._sampler
        if quietly:
            sampler = replace(sampler, remarks=Remarks())
        found = sampler.nodal(given, self._points[nodes], None, heat=quietly)
        zero = History.constant(np.full(len(nodes), self._zero), len(self._times))
        found = History.sum([found, zero])
        if len(nodes):
            self.data.temperatures[key] = extremes = found.extremes()
            extremes[:, 0] = extremes[:, 1]
            self._require_absolute(key, extremes)
            self._sketch(given, found)
        return found

    def _irradiation(self, key: str, ambient: Function, weights: Array, cells: Array) -> History:
        def fourth_power(values: Array) -> Array:
            with np.errstate(over="ignore"):
                powers = np.abs(values + self._zero) ** 3 * (values + self._zero)
            if not np.isfinite(powers).all():
                raise CaseError(key, "its fourth power is not finite. Check the units.")
            return powers

        given = self._field(key, ambient)
        if not len(nodes := np.flatnonzero(weights)):
            return self._nothing
        self._temperature(key, ambient, nodes, quietly=True)
        self._sampler.check_nodes(given, self._cells(cells, key.startswith("boundary")))
        fourth = self._sampler.nodal(given, self._points[nodes], fourth_power, heat=True)
        return self._on_all_nodes(
            fourth.mapped(lambda shapes: weights[nodes, None] * shapes), nodes
        )

    def _on_all_nodes(self, history: History, nodes: Array) -> History:
        shapes = np.zeros((len(self._points), history.shapes.shape[1]))
        shapes[nodes] = history.shapes
        return History(shapes, history.factors)

    def _require_absolute(self, key: str, values: Array) -> None:
        if values.min() >= -1e-12 * np.abs(values).max():
            return
        if self._case.problem.temperature_scale is not None:
            raise CaseError(key, f"it falls to {values.min() - self._zero:g}, below absolute zero.")
        if self._absolute:
            raise CaseError(
                key,
                f"it falls to {values.min():g}, but emissivity implies kelvin. Give absolute "
                'temperatures, or set problem.temperature_scale = "celsius".',
            )
