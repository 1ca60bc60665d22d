"""What the terms are built from: the quadrature rules of a body, and the case's fields on it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.bilinear import Stamp
from radheat_dolfinx.assembly.lumping import lumping
from radheat_dolfinx.assembly.quadrature import Cells, Quadrature
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.tables import Noise
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression, product
from radheat_dolfinx.expressions.fields import Field, Function, has_capital_t
from radheat_dolfinx.geometry.body import Body, is_all
from radheat_dolfinx.geometry.temperatures import stated_temperatures
from radheat_dolfinx.loads.history import SeparatedField, Transform
from radheat_dolfinx.loads.pulses import StepRule
from radheat_dolfinx.loads.sampler import Sampler
from radheat_dolfinx.loads.timed_parts import timing_variables, watch_timing
from radheat_dolfinx.loads.uncertain_loads import uncertain_history
from radheat_dolfinx.remarks import Remarks
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.stochastic.covariance import spatial_modes
from radheat_dolfinx.stochastic.noise import Expansion, Inputs, time_terms

_CAPITAL_T = (
    " Note that T is the time here too, not the temperature. Heat that depends on the temperature "
    "belongs in materials.NAME.source."
)


@dataclass(frozen=True)
class Data:
    """Summaries of the fields that have been evaluated, each by its dotted key.

    Attributes:
        temperatures: The least and the greatest absolute temperature at each time, (2, times).
        ambients: The least and the greatest absolute temperature of each ambient that varies in
            time, (2,). These include the values between the steps.
        heating: The least and the greatest nodal load of each source and flux, (2, times).
        sketches: For each Python function, a few weighted sums that tell it from other functions.
    """

    temperatures: dict[str, Array] = field(default_factory=dict)
    ambients: dict[str, Array] = field(default_factory=dict)
    heating: dict[str, Array] = field(default_factory=dict)
    sketches: dict[str, Array] = field(default_factory=dict)


class Forms:
    """Evaluates the fields of a case on its body. The temperatures that it returns are absolute.

    Args:
        case: The case.
        body: The case's body.
        sampler: Discretises fields in time and space.
        lumped_for: The length of step that decides where mass is lumped; None lumps no mass.

    Attributes:
        volume: The quadrature rule over the body.
        times: The start, and the end of each step.
        data: Summaries of the fields that have been evaluated so far.
        lumped: Whether the mass of some cells has been lumped.
    """

    def __init__(self, case: Case, body: Body, sampler: Sampler, lumped_for: float | None) -> None:
        self.case, self.body = case, body
        self.volume = Quadrature.of_cells(body.domain, body.vacuum)
        self.times = sampler.times
        self.data = Data()
        self.lumped = False
        self._sampler, self._lumped_for = sampler, lumped_for
        self._surfaces: dict[str, Quadrature] = {}
        self._points, self._zero = body.domain.points, case.problem.zero
        self._absolute = any(boundary.emissivity for boundary in case.boundary.values())
        self._absolute |= any(material.extinction for material in case.materials.values())
        self._absolute |= case.radiation_travels
        self._nothing = SeparatedField(
            np.zeros((len(self._points), 0)), np.zeros((len(self.times), 0))
        )

    def surfaces(self, key: str) -> Iterator[tuple[str, Any, Quadrature]]:
        """The name, settings and quadrature rule of each boundary with faces that sets this key."""
        for name, boundary in self.case.boundary.items():
            if getattr(boundary, key) and len(facets := self.body.faces[name]):
                if name not in self._surfaces:
                    self._surfaces[name] = Quadrature.of_facets(self.body.domain, facets)
                yield name, boundary, self._surfaces[name]

    def lumping(self) -> Stamp | None:
        """What lumping adds to the mass, if the steps are too short for some cells."""
        if self._lumped_for is None:
            return None
        lumps = lumping(self.body.domain, self.body.properties, self._lumped_for)
        self.lumped = lumps is not None
        return lumps

    def initial(self) -> SeparatedField:
        """The temperature at t = 0, as a field that is the same at all times."""
        key, points = "problem.initial", self._points
        value = self.case.scope.bound(self.case.problem.initial)
        initial = Field(key, value.given({"t": 0.0}) if isinstance(value, Expression) else value)

        def certain(part: Field) -> SeparatedField:
            return SeparatedField.constant(part(points), len(self.times))

        zero = SeparatedField.constant(np.full(len(points), self._zero), len(self.times))
        history = SeparatedField.sum([self._history(initial, points, certain, False), zero])
        self._require_absolute(key, history[0])
        if self.case.time is not None:
            self._sampler.check_nodes(self._nominal(initial), self._cells(self.body.domain.cells))
            self.data.temperatures[key] = history.extremes()
            self._sketch(initial, SeparatedField.constant(history[0], len(self.times)))
        return history

    def _history(
        self, given: Field, points: Array, certain: Callable[[Field], SeparatedField], heat: bool
    ) -> SeparatedField:
        """Discretise any field, given the function that discretises a `certain` one."""
        if not (self.case.scope.is_uncertain(given.value) and len(points)):
            return certain(self._nominal(given))
        return uncertain_history(given, self.case.scope, self._sampler, points, certain, heat)

    def _nominal(self, given: Field) -> Field:
        return Field(given.key, self.case.scope.at_nominal(given.value))

    def trace(self, key: str, coefficient: Expression, nodes: Array) -> None:
        """Record a coefficient's jumps and pulses at some nodes, and warn of unresolved ones."""
        if self.field(key, coefficient).varies_in_time and len(nodes):
            hottest, points = float(self.temperatures[-1]), self._points[nodes]
            tried = hottest, hottest + abs(hottest + self._zero) + 1
            watch_timing(key, coefficient, self.case.scope, self._sampler, points, False, tried)

    def ambient_rule(self, given: Field, nodes: Array) -> StepRule | None:
        """How the steps average the ambient of a varying coefficient; None if they do not."""
        points, scope, law = self._points[nodes], self.case.scope, given.expression
        if law is not None and timing_variables(law) & scope.uncertain.keys():
            watch_timing(given.key, law, scope, self._sampler, points, heat=False)
            return None
        rule = self._sampler.rule(self._nominal(given), points, heat=True)
        return rule if rule.weights.nnz > len(self.times) - 1 else None

    @cached_property
    def temperatures(self) -> Array:
        """The case's `stated_temperatures`, in its own scale. The first is typical of the start."""
        return stated_temperatures(self.case, self.body.domain)

    def fixed(self) -> SeparatedField:
        """The fixed temperatures at each node and time, with 0 at the free nodes.

        A node that several boundaries share takes their mean. The boundary ``all`` gives way to any
        other.
        """
        nodes = {
            name: np.unique(self.body.faces[name])
            for name, boundary in self.case.boundary.items()
            if boundary.temperature is not None
        }
        count = np.zeros(len(self._points))
        for name in sorted(nodes, key=is_all):
            if is_all(name):
                nodes[name] = nodes[name][count[nodes[name]] == 0]
            count[nodes[name]] += 1
        parts = [self._nothing]
        for name, own in nodes.items():
            key = f"boundary.{name}.temperature"
            value = self.case.boundary[name].temperature or 0.0
            parts.append(self._on_all_nodes(self.temperature(key, value, own), own))
            self._sampler.check_nodes(
                self._nominal(self.field(key, value)), self._cells(self.body.faces[name], 1)
            )
        return SeparatedField.sum(parts).mapped(
            lambda shapes: shapes / np.maximum(count, 1)[:, None]
        )

    def noise(self) -> tuple[Array, Expansion]:
        """The noise's load shapes, (nodes, modes × rank), and the expansion of their factors."""
        noise, quadrature = self.case.noise, self.volume
        if noise is None:
            none = self._nothing.factors
            silence = Expansion(
                none, none, self._inputs(self._nothing), seed=self.case.sampling.seed
            )
            return self._nothing.shapes, silence
        if self.body.noisy is not None:
            quadrature = Quadrature.of_facets(self.body.domain, self.body.noisy)
        amplitude = self.stretched("noise.amplitude", noise.amplitude, noise.boundary)
        noise = noise.model_copy(update={"amplitude": amplitude})
        if noise.correlation_length is None:
            load = self.load("noise.amplitude", noise.amplitude, quadrature)
            return load.shapes, self._expansion(noise, load)
        return self._spatial_noise(noise, quadrature)

    def _spatial_noise(self, noise: Noise, quadrature: Quadrature) -> tuple[Array, Expansion]:
        """Noise with a load shape for each Karhunen–Loève mode and each shape of the amplitude."""

        def loads(values: Iterable[Array]) -> Array:
            return np.column_stack([self._nothing.shapes, *map(quadrature.load, values)])

        given = self.field("noise.amplitude", noise.amplitude)
        amplitude = self._integrated(given, quadrature, np.asarray)
        self._sketch(given, amplitude.mapped(lambda shapes: loads(shapes.T)))
        axes = slice(1 if self.body.domain.across else None)  # Layers vary only along x.
        modes = spatial_modes(noise, self._points[:, axes])
        count = len(modes.indices)
        needed = count * (32 * amplitude.shapes.shape[1] * len(self._points) + 5000 * noise.terms)
        limits.require_memory(needed, "noise.spatial_modes", "Use fewer modes or terms.")
        shapes = loads(
            mode * shape
            for mode in modes.at(quadrature.points[:, axes])
            for shape in amplitude.shapes.T
        )
        return shapes, self._expansion(noise, amplitude, count, modes.variance)

    def _expansion(
        self, noise: Noise, amplitude: SeparatedField, modes: int = 1, variance: float = 1.0
    ) -> Expansion:
        scheme, envelopes = self._sampler.scheme, amplitude.factors
        active = envelopes.any(axis=1) | bool(amplitude.uncertain)
        noise = noise.model_copy(update={"decay": self.case.scope.bound(noise.decay, "k")})
        remarks = self._sampler.remarks if self._sampler.resolving else None
        terms = time_terms(noise, scheme, active, remarks)
        lengths = np.append(0, scheme.lengths)[:, None] / scheme.lengths.max()
        inputs, seed = self._inputs(amplitude), self.case.sampling.seed
        return Expansion(terms, envelopes, inputs, modes, seed, variance, lengths)

    def _inputs(self, amplitude: SeparatedField) -> Inputs:
        """The parameters and the noise's envelopes, as yet without uncertain loads."""
        scope, sobol = self.case.scope, self.case.sampling.sequence != "random"
        functions = tuple(dict.fromkeys(scope.functions_in(tuple(self.case._bound().values()))))
        envelopes = amplitude.mapped(lambda shapes: shapes[:0])
        none = self._nothing.mapped(lambda shapes: shapes[:0])
        return Inputs(scope, sobol, envelopes, none, none, functions)

    def _cells(self, nodes: Array, codimension: int = 0) -> Cells:
        return Cells(self._points, nodes, self.body.domain.dimension - codimension)

    def field(self, key: str, value: Function) -> Field:
        """Bind a key's value as a field. A steady state refuses one that depends on the time."""
        given = Field(key, self.case.scope.bound(value))
        if given.varies_in_time and self.case.time is None:
            remedy = _CAPITAL_T if has_capital_t(value) else ""
            raise CaseError(
                key, f"it depends on t, but a steady state has no time. Add [time].{remedy}"
            )
        return given

    def stretched(self, key: str, value: Function, boundary: str | None = None) -> Function:
        """A load in the volume or on a boundary, times the factor of uncertain thicknesses."""
        stretch = self.case._stretch
        factor = stretch and (stretch.volume if boundary is None else stretch.of_faces(boundary))
        if not (factor and value):
            return value
        law = self.field(key, value).expression
        assert law is not None
        return product([law, factor])

    def _sketch(self, given: Field, history: SeparatedField) -> None:
        """Record a few sums of a Python function's values, since it has no text to compare."""
        if given.expression is None:
            nodes, times = (
                np.cos(np.outer((1, 2**0.5), np.arange(len(a)))) + 0.5
                for a in (history.shapes, history.factors[1:])
            )
            self.data.sketches[given.key] = nodes @ history.shapes @ (times @ history.factors[1:]).T

    def load(self, key: str, value: Function, quadrature: Quadrature) -> SeparatedField:
        """The vector of ∫ f v at each time."""
        if value == 0:
            return self._nothing
        if isinstance(value, float):
            return SeparatedField.constant(quadrature.lumped(value), len(self.times))
        given = self.field(key, value)
        load = self._integrated(given, quadrature, quadrature.load)
        self._sketch(given, load)
        return load

    def _integrated(
        self, given: Field, quadrature: Quadrature, transform: Transform
    ) -> SeparatedField:
        def certain(part: Field) -> SeparatedField:
            return self._sampler.load(part, quadrature, transform)

        return SeparatedField.sum([self._history(given, quadrature.points, certain, True)])

    def heating(self, key: str, value: Function, quadrature: Quadrature) -> SeparatedField:
        """The `load` of a source or a flux, whose extremes are recorded in `data`."""
        load = self.load(key, value, quadrature)
        self.data.heating[key] = load.extremes()
        return load

    def temperature(
        self, key: str, value: Function, nodes: Array, quietly: bool = False
    ) -> SeparatedField:
        """An absolute temperature at some nodes, for each step. Its extremes go into `data`.

        `quietly` is for an ambient temperature. The steps then average it as they do a heat load,
        and leave the warnings to the load that the ambient drives.
        """
        given, sampler = self.field(key, value), self._sampler
        if quietly:
            sampler = replace(sampler, remarks=Remarks())
        points = self._points[nodes]
        found = self._history(
            given, points, lambda f: sampler.nodal(f, points, None, quietly), quietly
        )
        zero = SeparatedField.constant(np.full(len(nodes), self._zero), len(self.times))
        found = SeparatedField.sum([found, zero])
        if len(nodes):
            self.data.temperatures[key] = extremes = found.extremes()
            extremes[:, 0] = extremes[:, 1]
            self._require_absolute(key, extremes)
            self._sketch(given, found)
            if quietly and given.varies_in_time:
                self.data.ambients[key] = (
                    sampler.extremes(self._nominal(given), points) + self._zero
                )
        return found

    def nodal(
        self, key: str, value: Function, nodes: Array, cells: Array, function: Expression
    ) -> SeparatedField:
        """A `function` of T, applied to a key's temperature at the `nodes` of some cells.

        The result has a row for every node of the body, and the steps take it as a heat load.
        """
        given = self.field(key, value)
        sampler, points = self._sampler, self._points[nodes]
        on_facets = cells.shape[1] < self.body.domain.cells.shape[1]
        sampler.check_nodes(self._nominal(given), self._cells(cells, on_facets))
        if self.case.scope.is_uncertain(given.value):
            mapped = Field(key, function.given({"T": given.value}))  # type: ignore[dict-item]
            found = self._history(
                mapped, points, lambda f: sampler.nodal(f, points, None, True), True
            )
        else:
            found = sampler.nodal(
                given, points, lambda values: _finite(key, function({"T": values})), True
            )
        return self._on_all_nodes(found, nodes)

    def _on_all_nodes(self, history: SeparatedField, nodes: Array) -> SeparatedField:
        shapes = np.zeros((len(self._points), history.shapes.shape[1]))
        shapes[nodes] = history.shapes
        return replace(history, shapes=shapes)

    def _require_absolute(self, key: str, values: Array) -> None:
        """Refuse temperatures below absolute zero, if the case has a scale or implies kelvin."""
        if values.min() >= -1e-12 * np.abs(values).max():
            return
        if self.case.problem.temperature_scale is not None:
            raise CaseError(key, f"it falls to {values.min() - self._zero:g}, below absolute zero.")
        if self._absolute:
            raise CaseError(
                key,
                f"it falls to {values.min():g}, but emissivity or extinction implies kelvin. "
                'Give absolute temperatures, or set problem.temperature_scale = "celsius".',
            )


def _finite(key: str, values: Array) -> Array:
    if not np.isfinite(values).all():
        raise CaseError(key, "its fourth power is not finite. Check the units.")
    return values
