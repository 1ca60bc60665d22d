"""A whole case: its tables, and the settings that follow from several of them together."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case import values as v
from radheat_dolfinx.case.derivation import resolved, with_derived
from radheat_dolfinx.case.drawn_parameters import with_draws
from radheat_dolfinx.case.geometry_table import KINDS, Geometry, Layers
from radheat_dolfinx.case.inputs import Distribution, Measurement, Table, check_names, parameter
from radheat_dolfinx.case.output_table import Output
from radheat_dolfinx.case.properties import Property, Quantity
from radheat_dolfinx.case.stretch import Stretch
from radheat_dolfinx.case.tables import (
    Accuracy,
    Boundary,
    Contact,
    Material,
    Method,
    Noise,
    Problem,
    Sampling,
    Time,
)
from radheat_dolfinx.errors import CaseError, match_name, suggestion, under_key
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.expressions.scope import Scope
from radheat_dolfinx.remarks import Remark, Remarks

# The tables that a case has once, by their keys.
_SINGLE: dict[str, type[v.Table]] = {
    kind.__name__.lower(): kind
    for kind in (Problem, Time, Noise, Sampling, Method, Output, Accuracy)
}
# The run is planned for this many samples if the accuracy decides their number.
_PLANNED_SAMPLES = 1000
# The tables that hold one entry for each name that the user chooses.
NAMED: dict[str, type[v.Table]] = {
    "materials": Material,
    "boundary": Boundary,
    "contact": Contact,
    "tables": Table,
    "measurements": Measurement,
}


class Case(v.Table):
    """Everything that defines a run: the body, its loads, the method and the output.

    The equation is c ∂u/∂t − ∇·(κ∇u) + σ(|u|³u − u_amb⁴) = f + g Ẇ for the temperature u. Any
    consistent units will do, but an emissivity or an extinction implies SI, in which units are
    given here.

    Each keyword is a table of the case file, given as its class or as a dict of its keys. Only
    `geometry` and `materials` are required. A case is checked when it is made, which raises
    `CaseError` for bad input. It cannot be changed afterwards: use `replace`.

    Attributes:
        geometry: The body and its phases: `Layers`, or a `Box`, `Periodic`, `Inclusions`,
            `Fibres`, `Image` or `Mesh`. A dict names the class in lower case by its key ``kind``.
        materials: The materials, by name. Every cell needs exactly one.
        problem: The initial temperature, the source and the ambient temperature; all 0 by default.
        boundary: The boundary conditions, by the name of their faces: ``xmin`` to ``zmax``, a mesh
            group, or ``all`` for the remaining ones. Faces with no condition are insulated.
        time: The time interval and its steps. With None, the default, the run finds the steady
            state.
        noise: A load that is random in time; none by default. It needs `time`.
        sampling: The number and the seed of the Monte Carlo samples.
        method: The space in which the samples are solved. By default the run chooses it.
        output: The probes, and the times at which fields are saved.
        accuracy: The error that is allowed, and which errors are estimated.
        parameters: Values that expressions may use, by name. Each is a number, an expression in
            other parameters, a `Distribution` or a frozen distribution of ``scipy.stats``.
        tables: Tabulated functions of one variable that expressions may call, by name.
        contact: The imperfect joints, by name. Without one, materials that touch are joined
            perfectly.
        measurements: The measured histories of some probes, by the probes' names.
    """

    geometry: Geometry
    materials: dict[str, Material]
    problem: Problem = Problem()
    boundary: dict[str, Boundary] = {}  # noqa: RUF012 (pydantic copies defaults)
    time: Time | None = None
    noise: Noise | None = None
    sampling: Sampling = Sampling()
    method: Method = Method()
    output: Output = Output()
    accuracy: Accuracy = Accuracy()
    parameters: dict[str, Any] = {}  # noqa: RUF012
    tables: dict[str, Table] = {}  # noqa: RUF012
    contact: dict[str, Contact] = {}  # noqa: RUF012
    measurements: dict[str, Measurement] = {}  # noqa: RUF012

    def __init__(self, /, **tables: Any) -> None:
        for name, table in tables.items():
            with under_key(name):
                tables[name] = _built(name, table)
        super().__init__(**tables)
        names = self._names
        for name in ("geometry", "time", "output"):
            with under_key(name):
                vars(self)[name] = resolved(getattr(self, name), names)
        if not self.materials:
            raise CaseError("materials", "there is none. Add a table [materials.NAME].")
        if self.noise is not None and self.time is None:
            raise CaseError("noise", "noise varies in time. Add [time], or remove [noise].")
        if self.output.times is not None:
            with under_key("output.times"):
                self._check_saved_times(np.array(self.output.times))
        if not any(own.passes_radiation for own in self.materials.values()):
            for name, boundary in self.boundary.items():
                boundary.require_outward(f"boundary.{name}")
        self._check_layers()
        for index, name in self.output.flows.items():
            with under_key(f"output.probes.{list(self.output.probes)[index]}"):
                self._flow_boundary(name)
        self._check_expressions()
        self._check_microstructures()
        if self.accuracy.chance and not self.output.limits:
            raise CaseError("accuracy.chance", "no probe has a limit. Add output.limits.")
        _ = self._measured  # The first rank reads the files for all.

    @cached_property
    def _measured(self) -> tuple[dict[str, Array], Remarks]:
        """The times and the readings of each measured probe, and the remarks on their files."""
        found, remarks, end = {}, Remarks(), self.time.end if self.time else None
        for name, table in self.measurements.items():
            with under_key(key := f"measurements.{name}"):
                if (probe := match_name(name, self.output.probes, "probe")) in found:
                    raise CaseError("", "that probe is measured twice. Remove one.")
                found[probe] = table._readings(end, bool(self.problem.zero), own := Remarks())
            place = self.output.probes[probe]
            if self._stretch and isinstance(place, tuple) and self._stretch.carries(place[0]):
                text = (
                    "the probe lies inside a layer of uncertain thickness, so it moves as that "
                    "layer stretches. If the sensor lies at a known depth, split the layer there "
                    "into two materials with the same properties."
                )
                own.warn(Remark("measured-probe-moves", "", text))
            remarks.add(own.under(key, f"{key}: "))
        return found, remarks

    def _file_remarks(self) -> Remarks:
        """A new collection of the remarks on the case's tables, draws and measurements."""
        remarks = self.scope.table_remarks()
        remarks.add(self._measured[1])
        return remarks

    @cached_property
    def scope(self) -> Scope:
        """The parameters and the tables that the case's expressions may name."""
        return replace(self._names, place=self._stretch.place) if self._stretch else self._names

    @cached_property
    def _names(self) -> Scope:
        check_names((key, name) for key in ("parameters", "tables") for name in getattr(self, key))
        curves, given = {}, {name.lower(): value for name, value in self.parameters.items()}
        for name, table in self.tables.items():
            with under_key(f"tables.{name}"):
                curves[name.lower()] = table.curve(name, bool(self.problem.zero))
        constants = {name: value for name, value in given.items() if isinstance(value, float)}
        uncertain = {
            name: value.frozen() if isinstance(value, Distribution) else value
            for name, value in given.items()
            if not isinstance(value, float | str)
        }
        texts = {name: own for name, own in self.parameters.items() if isinstance(own, str)}
        scope, draws = Scope(constants, uncertain, curves), self.sampling.draws
        return with_derived(with_draws(scope, draws, list(texts)) if draws else scope, texts)

    @cached_property
    def _stretch(self) -> Stretch | None:
        """The factors that stand for uncertain thicknesses of layers, if there are any."""
        if not isinstance(self.geometry, Layers):
            return None
        return Stretch.of(self.geometry, self._layer_materials(), self._names)

    def _layer_materials(self) -> list[str]:
        """The name of each layer's material, as ``materials`` spells it."""
        names = []
        for number, layer in enumerate(getattr(self.geometry, "layers", ()), 1):
            with under_key(f"geometry.layers.{number}.material"):
                names.append(match_name(layer.material, self.materials, "material"))
        return names

    @property
    def is_random(self) -> bool:
        """Whether the case has noise, an uncertain parameter or a random microstructure."""
        return self.noise is not None or bool(self.scope.uncertain) or self.geometry.is_random

    @property
    def _zeros(self) -> Array:
        """What each probe's absolute value exceeds its reported one by, (probes,)."""
        return self.problem.zero * self.output.is_temperature

    @property
    def radiation_travels(self) -> bool:
        """Whether the case has any key for radiation across cavities or through materials."""
        if any(
            own.passes_radiation or own.emissivity is not None for own in self.materials.values()
        ):
            return True
        return any(own.enclosure or own.open for own in self.boundary.values())

    def is_vacuum(self, material: str) -> bool:
        """Whether the material of this name is transparent, and has a conductivity of 0."""
        insulates = self._is_zero(material, Quantity.CONDUCTIVITY)
        return bool(self.materials[material].transparent) and insulates

    def _is_zero(self, owner: str, quantity: Quantity) -> bool:
        """Whether a property of a material or a boundary is the constant 0."""
        value = self._property(owner, quantity).value
        return isinstance(value, float) and not value

    def _functions(self) -> list[Any]:
        """The user's Python functions and distributions, which may not be picklable."""
        tables = [self.problem, *self.materials.values(), *self.boundary.values()]
        tables += self.contact.values()
        values = [value for table in tables for _, value in table]
        values += [entry for value in values if isinstance(value, tuple) for entry in value]
        return [*filter(callable, values), *self.scope.uncertain.values()]

    def _bound(self) -> dict[str, Any]:
        """Every expression and function of the case, with its names bound, by its key."""
        bound, scope = {}, self.scope
        for key, value in self._fields().items():
            with under_key(key):
                bound[key] = scope.bound(value)
        return bound | {p.key: p.formula for p in self._properties() if p.formula is not None}

    def _property(self, owner: str, quantity: Quantity) -> Property:
        """One property of the material, the boundary or the contact of this name."""
        given = getattr(getattr(self, quantity.table)[owner], quantity.key)
        own = Property.of(owner, quantity, given, self.scope)
        factor = self._stretch and self._stretch.of_property(owner, quantity)
        return own.stretched(factor) if factor else own

    def _contact(self, name: str) -> Property | None:
        """The conductance or the resistance of a contact; None if it has neither."""
        both = (self._property(name, own) for own in (Quantity.CONDUCTANCE, Quantity.RESISTANCE))
        return next((own for own in both if own.given is not None), None)

    def _flow_boundary(self, name: str) -> str:
        """The boundary that a probe's flow passes, as ``boundary`` or ``noise`` spells it."""
        known = list(self.boundary)
        if (noisy := self.noise and self.noise.boundary) and noisy.strip().lower() not in map(
            str.lower, known
        ):
            known.append(noisy)
        try:
            return match_name(name, known, "boundary with a condition")
        except CaseError as error:
            raise CaseError("", f"{error.reason} No heat flows through any other face.") from None

    def _properties(self, *quantities: Quantity) -> list[Property]:
        """The properties of all materials, boundaries and contacts: these quantities, or all."""
        return [
            self._property(owner, quantity)
            for table in ("materials", "boundary", "contact")
            for owner in getattr(self, table)
            for quantity in quantities or Quantity
            if quantity.table == table
        ]

    def _check_layers(self) -> None:
        """Refuse what a body with the one coordinate x cannot have."""
        if not isinstance(self.geometry, Layers):
            return
        for name, material in self.materials.items():
            for key in ("phase", "region"):
                if getattr(material, key) is not None:
                    raise CaseError(
                        f"materials.{name}.{key}", "the layers name their materials. Remove it."
                    )
        for key, value in self._bound().items():
            if isinstance(value, Expression) and not value.calls_python:
                if value.variables & {"y", "z"}:
                    raise CaseError(key, 'layers have only x. For y and z, use kind = "box".')
            elif callable(value) and self._stretch:
                takes_x = "x" in getattr(value, "variables", "x") and key in self._fields()
                if takes_x:
                    raise CaseError(key, "with an uncertain thickness, give it as an expression.")
        for name, probe in self.output.probes.items():
            is_mean = isinstance(probe, dict) and "mean" in probe
            if is_mean and self._stretch and not self._stretch.is_even(probe["mean"]):
                raise CaseError(
                    f"output.probes.{name}",
                    "an uncertain thickness changes the weights of the mean over "
                    f"{probe['mean']!r} in each sample. Take a point, a max or a min, or the mean "
                    "over one face or over one layer of a plane wall.",
                )
        if self.geometry.inner_radius is None:
            return
        for name in (name for name in self.boundary if name.strip().lower() == "xmin"):
            if not self.geometry.inner_radius:
                raise CaseError(f"boundary.{name}", "a solid rod has only the face xmax. Use that.")
        for name in (name for name, own in self.boundary.items() if own.enclosure):
            raise CaseError(
                f"boundary.{name}.enclosure",
                "a pipe of layers has no end, so its inside sees only itself, and its outside "
                "only the ambient. Remove it.",
            )
        if self._stretch and self.radiation_travels:
            raise CaseError(
                "geometry.layers",
                "an uncertain thickness would change the paths of the radiation in a pipe. Give "
                "certain thicknesses, or an extinction in place of the radiation that travels.",
            )

    def _check_microstructures(self) -> None:
        """Refuse a way of solving that all samples would have to share one body for."""
        if not self.geometry.is_random:
            return
        for name in (name for name in self.parameters if name.lower() == "microstructure"):
            raise CaseError(f"parameters.{name}", "geometry.random takes this name. Rename it.")
        if self.accuracy.chance:
            raise CaseError(
                "accuracy.chance",
                "samples cannot be drawn towards a limit if each has its own microstructure. "
                "Remove it, and raise sampling.samples.",
            )
        method = self.method
        for key, asked in ("space", method.space == "cem"), ("compress", method.compress):
            if asked:
                raise CaseError(
                    f"method.{key}",
                    "a reduced space is built for one microstructure, and with geometry.random "
                    "each sample has its own. Leave it out.",
                )
        if method.distribute:
            raise CaseError(
                "method.distribute",
                "with geometry.random the ranks share the samples, and not a mesh. Leave it out.",
            )

    def _check_expressions(self) -> None:
        for key, value in self._bound().items():
            if isinstance(value, float) and not math.isfinite(value):
                raise CaseError(key, "it is not finite. Check its parameters.")
        if self.noise is not None:
            with under_key("noise.decay"):
                decay = self.scope.bound(self.noise.decay, "k")
                if isinstance(decay, Expression) and decay.variables - {"k"}:
                    raise CaseError("", "it cannot be uncertain. Put that into the amplitude.")
        for own in self._properties(Quantity.ABSORPTION, Quantity.SCATTERING):
            if any(law.variables - self.scope.uncertain.keys() for law in own.expressions):
                raise CaseError(
                    own.key,
                    "it may depend on the parameters, but not on the temperature. Give its value "
                    "at a typical temperature; or for a thick layer, use extinction.",
                )
        if self.radiation_travels and self.scheme == "picard":
            raise CaseError(
                "time.scheme", 'picard cannot lag radiation that travels. Use "newton".'
            )
        if self.radiation_travels and self.method.space == "cem" and not self.method.correctors:
            raise CaseError(
                "method.correctors", "radiation that travels needs the correctors. Leave it out."
            )
        varying = [
            own.key
            for own in self._properties()
            for law in own.expressions
            if own.quantity is not Quantity.SOURCE or "T" in law.variables
        ]
        varying += [own.key for own in self._properties(Quantity.EXTINCTION) if own.given]
        if varying and self.scheme == "picard":
            raise CaseError(
                "time.scheme",
                f'picard takes constant properties, unlike {varying[0]}. Use "newton".',
            )

    def _check_saved_times(self, wanted: np.ndarray) -> None:
        if self.time is None:
            raise CaseError("", "a steady state has no times. Add [time], or remove them.")
        if (wanted > self.time.end * (1 + 1e-9)).any():
            raise CaseError("", f"{wanted.max():g} is after time.end. Remove it.")
        if (step := self.time.step) is not None:
            misses = np.abs(np.rint(wanted / step) * step - wanted) > 1e-9 * self.time.end
            if misses.any():
                time = wanted[misses][0]
                raise CaseError(
                    "", f"{time:g} is not the end of a step. Move it there, or leave time.step out."
                )

    def replace(self, **changes: Any) -> "Case":
        """A checked copy of the case with some tables changed.

        A dict changes just the keys that it names, as in ``case.replace(time={"step": 1e-4})`` or
        ``case.replace(materials={"air": {"radiation": 0}})``. Any other value replaces the whole
        table, as in ``case.replace(noise=None)``.
        """
        for name, change in changes.items():
            with under_key(name):
                changes[name] = _merged(getattr(self, name, None), change)
        return super().replace(**changes)

    @property
    def samples(self) -> int:
        """The number of samples, which is 1 if nothing is random.

        If `chooses_samples` is true, this is only the number for which the run is planned.
        """
        if not self.is_random:
            return 1
        return _PLANNED_SAMPLES if self.chooses_samples else self.sampling.samples

    @property
    def chooses_samples(self) -> bool:
        """Whether ``accuracy.temperature`` decides the number of samples."""
        is_given = "samples" in self.sampling.model_fields_set
        return bool(self.accuracy.temperature) and not is_given and self.is_random

    @property
    def chooses_steps(self) -> bool:
        """Whether the run chooses its time steps, because ``time.step`` is left out."""
        return self.time is not None and self.time.step is None

    @property
    def order(self) -> int:
        """The order of the time scheme: 1 for backward Euler or a steady state, 2 for BDF2."""
        if self.time is None:
            return 1
        return self.time.order or (2 if self.chooses_steps else 1)

    @property
    def scheme(self) -> str:
        """The nonlinear scheme, ``"newton"`` or ``"picard"``. A steady state uses Newton."""
        return "newton" if self.time is None else self.time.scheme

    @property
    def times(self) -> np.ndarray:
        """The times from 0 to the end, in `Time.steps` equal steps, in s, (steps + 1,).

        A steady state counts as one step from 0 to 0. A run that chooses its steps uses other
        times.
        """
        if self.time is None:
            return np.zeros(2)
        # Each time is one division of whole numbers, so that three steps of 0.1 give exactly the
        # 0.3 that a user's expression may compare with.
        end, steps = Fraction(repr(self.time.end)), self.time.steps
        if max(end.as_integer_ratio()) * steps > 2**53:
            return np.linspace(0, self.time.end, steps + 1)
        return np.arange(steps + 1) * end.numerator / (end.denominator * steps)

    @property
    def saved_steps(self) -> np.ndarray:
        """The indices into `times` at which fields are saved, apart from the start."""
        steps = 1 if self.time is None else self.time.steps
        if self.time is not None and self.output.times is not None:
            nearest = np.rint(np.array(self.output.times) * steps / self.time.end).astype(int)
            return np.union1d(nearest[nearest > 0], [steps])
        every = min(self.output.every or math.ceil(steps / 10), steps)
        return np.append(np.arange(every, steps, every), steps)

    def _fields(self, *names: str) -> dict[str, v.Function]:
        """The functions of space and time by dotted key: those with these names, or all."""
        tables: dict[str, Any] = {"problem": self.problem, "noise": self.noise}
        tables |= {f"boundary.{name}": boundary for name, boundary in self.boundary.items()}
        return {
            f"{name}.{key}": value
            for name, table in tables.items()
            for key in ("initial", "source", "ambient", "temperature", "flux", "amplitude")
            if (key in names or not names) and (value := getattr(table, key, None)) is not None
        }

    def as_dict(self, defaults: bool = True) -> dict[str, Any]:
        """The case as plain data for JSON. Functions, arrays and meshes are only described.

        Args:
            defaults: Whether to include the keys that have their default values.
        """
        tables = _plain(self, defaults)
        if self.chooses_samples:
            tables["sampling"] = {
                k: n for k, n in tables.get("sampling", {}).items() if k != "samples"
            }
        elif self.accuracy.temperature and "samples" in self.sampling.model_fields_set:
            tables.setdefault("sampling", {})["samples"] = self.sampling.samples
        for key in ("terms", "decay") if self.noise and self.noise.correlation_time else ():
            tables["noise"].pop(key, None)
        for name in (name for name in ("contact", "measurements") if not getattr(self, name)):
            tables.pop(name, None)
        tables["geometry"] = {"kind": type(self.geometry).__name__.lower(), **tables["geometry"]}
        return tables


def _built(name: str, table: Any) -> Any:
    """The table with this key as an instance of its class, if it was given as a dict."""
    if name == "parameters":
        given = {}
        for entry, value in _as_mapping(table).items():
            with under_key(str(entry)):
                given[str(entry)] = parameter(value)
        return given
    if name in NAMED:
        built = {}
        for entry, keys in _as_mapping(table).items():
            with under_key(str(entry)):
                built[str(entry)] = _table(NAMED[name], keys)
        return built
    if name == "geometry" and not isinstance(table, tuple(KINDS.values())):
        keys = dict(_as_mapping(table))
        kind = str(keys.pop("kind", "")).strip().lower()
        if kind not in KINDS:
            fault = f"cannot be {kind!r}" if kind else "it is missing"
            raise CaseError("kind", f"{fault}. {suggestion(kind, KINDS)}")
        return KINDS[kind](**keys)
    if name in _SINGLE and not (table is None and name in ("time", "noise")):
        return _table(_SINGLE[name], table)
    return table


def _table(kind: type[v.Table], keys: Any) -> v.Table:
    return keys if isinstance(keys, kind) else kind(**_as_mapping(keys))


def _as_mapping(table: Any) -> Mapping[str, Any]:
    if not isinstance(table, Mapping):
        raise CaseError("", f"must be a table of keys, not {repr(table)[:60]}.")
    return table


def _merged(old: Any, change: Any) -> Any:
    """A table after `Case.replace` has applied a change to it. None removes a named entry."""
    if not isinstance(change, Mapping):
        return change
    if isinstance(old, v.Table):
        return change if {"kind", "distribution"} & set(change) else old.replace(**change)
    if not isinstance(old, dict):
        return change
    merged = dict(old)
    for name, entry in change.items():
        with under_key(str(name)):
            merged[name] = _merged(old.get(name), entry)
    return {name: entry for name, entry in merged.items() if entry is not None}


def _plain(value: Any, defaults: bool) -> Any:
    """A value as JSON data. Without `defaults`, keys at their defaults are left out."""
    if isinstance(value, v.Table):
        return {
            key: plain
            for key, field in type(value).model_fields.items()
            if (plain := _plain(getattr(value, key), defaults)) is not None
            and (defaults or field.is_required() or plain != _plain(field.default, defaults))
        }
    if isinstance(value, dict):
        return {key: _plain(entry, defaults) for key, entry in value.items()}
    if isinstance(value, tuple):
        return [_plain(entry, defaults) for entry in value]
    if isinstance(value, v.Derived):
        return value.text
    if isinstance(value, Path):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if hasattr(value, "ppf"):
        return f"<{value.dist.name} with mean {value.mean():.6g} and std {value.std():.6g}>"
    return "<function>" if callable(value) else f"<{type(value).__name__}>"
