"""The tables of a case other than its geometry."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from radheat_dolfinx.case import values as v
from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.runtime import limits

ZERO_CELSIUS = 273.15
_SURVEY = 100


def _phase(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip()
    return v.interval(v.number)(value) if v.is_list(value) else v.number(value)


def _per_cell(uniform: v.Check) -> PlainValidator:
    """A property that may also come from the image, an array or a function."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == "values":
            return "values"
        if isinstance(value, np.ndarray) and value.ndim and len(value) > 3:
            return np.array(value, float)
        return v.expression("T", uniform)(value)

    return PlainValidator(check)


def _conductivity(value: Any) -> Any:
    if not (v.is_list(value) and len(value) and v.is_list(value[0])):
        if v.is_list(value):
            return v.several(v.expression("T", v.positive), 2, 3)(value)
        void = v.number(value) == 0
        return 0.0 if void else v.positive(value)
    rows = v.several(v.several(v.number, len(value)), 2, 3)(value)
    matrix = np.array(rows)
    if np.abs(matrix - matrix.T).max() > 1e-12 * np.abs(matrix).max():
        raise ValueError("must be a symmetric matrix. Make entries ij and ji equal.")
    if (least := np.linalg.eigvalsh(matrix)[0]) <= 1e-15 * np.abs(matrix).max():
        raise ValueError(f"must be positive definite, but has the eigenvalue {least:.3g}.")
    return rows


class Material(v.Table):
    """A material, and the cells that it fills.

    Each property may be ``"values"`` (the image's value in each cell), an array with an entry
    for each cell of the mesh, or a function of the cell centres. It may also be an expression in
    ``T``, the parameters and the tables, or a function that requires an argument named ``T``.

    Attributes:
        phase: A label, an inclusive range of labels, or a mesh group's name.
        conductivity: κ in W/(m K): a number, one for each axis, or a symmetric matrix. It may be
            0 for the effective conductivity, but not for a run.
        radiation: σ in W/(m³ K⁴), the factor of the volume's loss σu⁴.
        heat_capacity: c in J/(m³ K): density times specific heat.
        extinction: β in 1/m. It adds Rosseland's radiative conductivity, 16 σ_SB T³ / 3β.
    """

    phase: Annotated[float | str | tuple[float, float] | None, v.optional(_phase)] = None
    conductivity: Annotated[Any, _per_cell(_conductivity)]
    radiation: Annotated[Any, _per_cell(v.between(0))] = 0.0
    heat_capacity: Annotated[Any, _per_cell(v.positive)] = 1.0
    extinction: Annotated[Any, v.optional(v.expression("T", v.positive))] = None


class Problem(v.Table):
    """The data inside the body: numbers, expressions, or functions f(x) or f(x, t).

    Attributes:
        initial: The temperature at t = 0.
        source: f in W/m³.
        ambient: The temperature that the volume radiates to.
        temperature_scale: ``"kelvin"`` or ``"celsius"``: that of every temperature read or written.
    """

    initial: v.Field = 0.0
    source: v.Field = 0.0
    ambient: v.Field = 0.0
    temperature_scale: Annotated[str | None, v.optional(v.choice("kelvin", "celsius"))] = None

    @property
    def zero(self) -> float:
        """The absolute temperature at which the case's scale reads 0."""
        return ZERO_CELSIUS if self.temperature_scale == "celsius" else 0.0


class Boundary(v.Table):
    """The condition on some faces: a temperature, or any mix of the rest.

    Attributes:
        temperature: The fixed temperature.
        flux: The inward flux in W/m².
        convection: h in W/(m² K). Like the next, it may depend on ``T`` and ``t``.
        emissivity: From 0 to 1. It implies SI units.
        ambient: The temperature that the faces convect and radiate to.
    """

    temperature: v.OptionalField = None
    flux: v.OptionalField = None
    convection: Annotated[Any, v.optional(v.expression("Tt", v.between(0)))] = None
    emissivity: Annotated[Any, v.optional(v.expression("Tt", v.between(0, 1)))] = None
    ambient: v.OptionalField = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        exchanges = self.convection is not None or self.emissivity is not None
        if self.temperature is not None and (exchanges or self.flux is not None):
            raise CaseError(
                "temperature",
                "a face of fixed temperature takes no flux, convection or emissivity. Remove one.",
            )
        if exchanges and self.ambient is None:
            raise CaseError("ambient", "convection and emissivity need it. Add it.")
        if self.ambient is not None and not exchanges:
            raise CaseError("ambient", "it does nothing alone. Add convection or emissivity.")
        return self


class Time(v.Table):
    """The time interval and its steps.

    Attributes:
        end: The end time T.
        step: Δt, which must divide `end`. Without it the run chooses its steps.
        scheme: ``"newton"``, or the paper's ``"picard"``.
        order: 1 for backward Euler, or 2 for BDF2. By default 1 with a `step`, and 2 without.
    """

    end: v.Positive
    step: Annotated[float | None, v.optional(v.positive)] = None
    scheme: Annotated[str, PlainValidator(v.choice("newton", "picard"))] = "newton"
    order: Annotated[int | None, v.optional(v.whole(1, 2))] = None

    @property
    def steps(self) -> int:
        """The number of given steps; with none given, of those on which the loads are surveyed."""
        return _SURVEY if self.step is None else round(self.end / self.step)

    @model_validator(mode="after")
    def _divides(self) -> Self:
        if self.scheme == "picard" and (self.step is None or self.order == 2):
            raise CaseError(
                "scheme", 'picard takes a given step, at order 1. Give a step, or use "newton".'
            )
        if self.step is None:
            return self
        if self.end / self.step > limits.STEPS + 0.5:
            raise CaseError("step", f"it gives over {limits.STEPS:,} steps. Take a longer step.")
        if abs(self.steps * self.step - self.end) > 1e-9 * self.end:
            nearest = self.end / max(self.steps, 1)
            raise CaseError(
                "step", f"{self.step:g} does not divide end = {self.end:g}. Try {nearest:.12g}."
            )
        return self


def _estimates(value: Any) -> tuple[str, ...]:
    words = value if v.is_list(value) else [value]
    return tuple(sorted({v.choice("time", "mesh")(word) for word in words}))


class Accuracy(v.Table):
    """The error that is allowed, and which errors are estimated.

    Attributes:
        temperature: The total error, in degrees, of each probe's mean at all times and of its mean
            peak; with no probes, of the saved mean fields. It chooses whatever is left out of the
            time step, the number of samples and the method's tolerance.
        estimate: Some of ``"time"`` and ``"mesh"``. By default both, but the mesh only while that
            is cheap.
    """

    temperature: Annotated[float | None, v.optional(v.positive)] = None
    estimate: Annotated[tuple[str, ...] | None, v.optional(_estimates)] = None


class Noise(v.Table):
    """The random load g(x) Ẇ.

    Attributes:
        amplitude: g.
        terms: The number of sine terms in time.
        decay: Their weights γ: an expression in ``k``, or a function of it.
        span: The length P of the interval on which the sines are orthonormal; T by default.
        correlation_length: Makes the noise vary in space too. One length, or one per axis.
        covariance: Its kind in space: ``"gaussian"`` or ``"exponential"``.
        spatial_modes: The number of Karhunen–Loève modes; by default, enough for 95 % of the
            variance.
        correlation_time: τ. It makes the noise a stationary process with the correlation
            exp(−Δt²/2τ²), whose standard deviation is the amplitude.
        boundary: Makes the noise a flux on this boundary, in place of a source.
    """

    amplitude: v.Field = 1.0
    terms: Annotated[int, PlainValidator(v.whole(1, limits.NOISE_TERMS))] = 32
    decay: Annotated[v.Function, PlainValidator(v.expression("k"))] = "k^-1.5"
    span: Annotated[float | None, v.optional(v.positive)] = None
    correlation_length: Annotated[
        float | tuple[float, ...] | None, v.optional(v.per_axis(v.positive))
    ] = None
    covariance: Annotated[str, PlainValidator(v.choice("gaussian", "exponential"))] = "gaussian"
    spatial_modes: Annotated[int | None, v.optional(v.whole(1, limits.SPATIAL_MODES))] = None
    correlation_time: Annotated[float | None, v.optional(v.positive)] = None
    boundary: Annotated[str | None, v.optional(v.name)] = None

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.correlation_length is None and (
            self.spatial_modes is not None or self.covariance != "gaussian"
        ):
            raise CaseError("correlation_length", "covariance and spatial_modes need it. Add it.")
        for key in ("terms", "decay", "span") if self.correlation_time is not None else ():
            if key in self.model_fields_set and getattr(self, key) is not None:
                raise CaseError(key, "it is for the sine expansion. Remove it or correlation_time.")
        return self


class Sampling(v.Table):
    """The Monte Carlo samples.

    Attributes:
        samples: How many.
        seed: The seed of the noise and of the parameters.
        sequence: How the parameters are drawn: ``"sobol"`` (the default) or ``"random"``.
    """

    samples: Annotated[int, PlainValidator(v.whole(1, limits.SAMPLES))] = 100
    seed: v.Seed = 100
    sequence: Annotated[str | None, v.optional(v.choice("sobol", "random"))] = None


class Method(v.Table):
    """The space in which the samples are solved.

    Attributes:
        space: ``"fine"``, ``"cem"``, or ``"auto"``: the cheapest that meets `tolerance`.
        tolerance: The relative energy error of mean and standard deviation against the fine space.
        compress: Whether to compress the space further, from pilot paths.
        blocks: Coarse blocks along each axis, or about how many in all.
        modes: Local modes in each block.
        layers: Layers of blocks that oversample each block.
        relaxed: Whether the basis meets its constraints by penalty, which decays faster.
        correctors: Whether to add global functions until `tolerance` holds.
        basis: A file that keeps the multiscale basis: read if it exists, written if not.
        distribute: Whether the ranks share the mesh; by default they do where that pays.
    """

    space: Annotated[str, PlainValidator(v.choice("auto", "fine", "cem"))] = "auto"
    tolerance: Annotated[float, PlainValidator(v.between(1e-10, 1))] = 1e-3
    compress: Annotated[bool | None, v.optional(v.flag)] = None
    blocks: Annotated[
        int | tuple[int, ...] | None, v.optional(v.per_axis(v.whole(1, limits.CELLS)))
    ] = None
    modes: Annotated[int | None, v.optional(v.whole(1, limits.CELLS))] = None
    layers: Annotated[int | None, v.optional(v.whole(0, limits.CELLS))] = None
    relaxed: v.Flag = True
    correctors: v.Flag = True
    basis: v.OptionalPath = None
    distribute: Annotated[bool | None, v.optional(v.flag)] = None

    @model_validator(mode="after")
    def _whole_mesh_for_a_basis(self) -> Self:
        if self.distribute and self.space == "cem":
            raise CaseError(
                "distribute",
                "the multiscale basis needs the whole mesh on each node. Leave it out, or use "
                'space = "auto" or "fine".',
            )
        return self


def _probe(value: Any) -> tuple[float, ...] | dict[str, str]:
    if not isinstance(value, dict):
        return v.several(v.number, 2, 3)(value)
    if len(value) != 1:
        raise ValueError('must have one of max, min and mean, as in { max = "ymin" }.')
    return {v.choice("max", "min", "mean")(kind): v.name(region) for kind, region in value.items()}


def _probes(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("must be a table such as { centre = [0.5, 0.5] }.")
    probes = {}
    for name, given in value.items():
        try:
            probes[str(name)] = _probe(given)
        except ValueError as error:
            raise ValueError(f"the probe {name!r} {error}") from None
    return probes


def _limits(value: Any) -> dict[str, float]:
    if not isinstance(value, dict):
        raise ValueError("must be a table such as { bond = 600 }.")
    return {str(name): v.number(limit) for name, limit in value.items()}


def _times(value: Any) -> tuple[float, ...]:
    return tuple(sorted({v.between(0)(time) for time in (value if v.is_list(value) else [value])}))


class Output(v.Table):
    """What is kept.

    Attributes:
        every: Steps between saved fields; by default, about ten are saved. The last always is.
        probes: What is followed at every step, by name: a point, or a table such as
            ``{"max": "ymin"}`` with ``max``, ``min`` or ``mean`` over a boundary, a material or
            ``"body"``.
        times: In place of `every`: the times at which fields are saved, beside the start and end.
        limits: A temperature for some probes. The run gives the chance that the peak exceeds it.
    """

    every: Annotated[int | None, v.optional(v.whole(1))] = None
    probes: Annotated[dict[str, Any], PlainValidator(_probes)] = {}  # noqa: RUF012
    times: Annotated[tuple[float, ...] | None, v.optional(_times)] = None
    limits: Annotated[dict[str, float], PlainValidator(_limits)] = {}  # noqa: RUF012

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.every is not None and self.times is not None:
            raise CaseError("times", "give either times or every, and not both.")
        for name in self.limits.keys() - self.probes.keys():
            raise CaseError(
                f"limits.{name}", f"no probe has this name. {suggestion(name, self.probes)}"
            )
        return self
