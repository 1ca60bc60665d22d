"""The tables of a case other than its geometry."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from radheat_dolfinx.case import values as v
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.runtime import limits

ZERO_CELSIUS = 273.15  # In kelvin.
# If the run chooses its steps, the loads are first examined on this many equal ones.
_SURVEY_STEPS = 100


_HELD_ALONE = "a face of fixed temperature takes no flux, convection or emissivity. Remove one."
_NEEDS_AMBIENT = "convection and emissivity need it. Add it."


def _phase(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip()
    return v.interval(v.number)(value) if v.is_list(value) else v.number(value)


def _region(value: Any) -> Any:
    def refuse(_: Any) -> None:
        raise ValueError('must be a condition in x, y and z, such as "x < 0.01".')

    return v.expression("xyz", refuse)(value)


def _per_cell(uniform: v.Check) -> PlainValidator:
    """The check of a property that may also come from the image, an array or a function."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == "values":
            return "values"
        if isinstance(value, np.ndarray) and value.ndim and len(value) > 3:
            return np.array(value, float)
        return v.expression("T", uniform)(value)

    return PlainValidator(check)


def _conductivity(value: Any) -> Any:
    """A number (0 for a void), a value for each axis, or a positive definite matrix."""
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

    A property may be a number, an expression in the temperature ``T``, the parameters and the
    tables, or a Python function that requires an argument named ``T``.

    The conductivity, the radiation and the heat capacity may also vary from cell to cell. Give
    ``"values"`` to take each cell's value from the image, an array with an entry for each cell of
    the mesh, or a function of the cell centres.

    Attributes:
        phase: The cells that the material fills: a label, an inclusive range of labels such as
            ``(90, 255)``, or a mesh group's name. One material may have neither a `phase` nor a
            `region`, and fills all cells that are left.
        region: In place of `phase`: a condition in ``x``, ``y`` and ``z`` on the cells' centres.
            It overrides any phase, and the regions of earlier materials.
        conductivity: κ in W/(m K), which is required: one value, one for each axis, or a symmetric
            positive definite matrix. In a run, it may be 0 only if radiation crosses the material.
        radiation: σ in W/(m³ K⁴); 0 by default. Each unit of volume loses σ(u⁴ − u_amb⁴), where
            u_amb is `Problem.ambient`.
        heat_capacity: c in J/(m³ K), which is density times specific heat; 1 by default.
        extinction: The extinction coefficient β in 1/m; none by default. It adds Rosseland's
            radiative conductivity, 16 n² σ_SB T³ / 3β, and implies SI units.
        transparent: Whether radiation crosses the material without loss; false by default. The
            material still conducts and stores heat. With a conductivity of 0 it is a vacuum.
        emissivity: ε, from 0 to 1, of an opaque material's faces towards a transparent or a
            semi-transparent material. It is required there.
        absorption: The absorption coefficient in 1/m, which makes the material semi-transparent.
            It may depend on the parameters, but not on the temperature.
        scattering: The coefficient of isotropic scattering in 1/m, likewise; 0 by default.
        refractive_index: n, which is 1 by default. It multiplies the emission of a
            semi-transparent material, and Rosseland's conductivity, by n².
        source: The heat made in the material, in W/m³; none by default. It may depend on the
            temperature ``T``, the time ``t``, and ``x``, ``y`` and ``z``.
    """

    phase: Annotated[float | str | tuple[float, float] | None, v.optional(_phase)] = None
    conductivity: Annotated[Any, _per_cell(_conductivity)]
    radiation: Annotated[Any, _per_cell(v.between(0))] = 0.0
    heat_capacity: Annotated[Any, _per_cell(v.positive)] = 1.0
    extinction: Annotated[Any, v.optional(v.expression("T", v.positive))] = None
    transparent: Annotated[bool | None, v.optional(v.flag)] = None
    emissivity: Annotated[Any, v.optional(v.expression("T", v.between(0, 1)))] = None
    absorption: Annotated[Any, v.optional(v.expression("T", v.between(0)))] = None
    scattering: Annotated[Any, v.optional(v.expression("T", v.between(0)))] = None
    refractive_index: Annotated[float | None, v.optional(v.between(1))] = None
    region: Annotated[Any, v.optional(_region)] = None
    source: Annotated[Any, v.optional(v.expression("xyztT"))] = None

    @property
    def is_semi_transparent(self) -> bool:
        """Whether the material has an absorption or a scattering coefficient."""
        return self.absorption is not None or self.scattering is not None

    @property
    def passes_radiation(self) -> bool:
        """Whether the material is transparent or semi-transparent."""
        return bool(self.transparent) or self.is_semi_transparent

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.phase is not None and self.region is not None:
            raise CaseError("region", "it takes the place of phase. Remove one.")
        hazy = "absorption" if self.absorption is not None else "scattering"
        if self.extinction is not None and self.passes_radiation:
            raise CaseError(
                "transparent" if self.transparent else hazy,
                "it cannot stand beside extinction, which is Rosseland's model. Remove one.",
            )
        if self.transparent and self.is_semi_transparent:
            raise CaseError(hazy, "a transparent material has none. Remove it, or transparent.")
        if self.emissivity is not None and self.passes_radiation:
            raise CaseError(
                "emissivity",
                "only an opaque material has one. Give it to the materials around this one.",
            )
        if self.refractive_index not in (None, 1) and not (
            self.is_semi_transparent or self.extinction
        ):
            raise CaseError(
                "refractive_index", "it needs absorption, scattering or extinction. Remove it."
            )
        return self


def _faces(value: Any) -> tuple[str, ...]:
    return v.several(v.name, 1, 2)(value if v.is_list(value) else [value])


class Contact(v.Table):
    """An imperfect joint, across which the temperature jumps by the heat flux times a resistance.

    Give either `between` or `faces`. With neither a `conductance` nor a `resistance`, the two sides
    are tied, and have the same temperature.

    Attributes:
        between: The names of two materials. The contact lies wherever they touch.
        faces: The name of a mesh's group of inner faces; or the names of two groups on parts that
            were meshed apart, whose nodes need not match.
        conductance: The conductance in W/(m² K). It may depend on the parameters, and on the mean
            temperature ``T`` of the two sides.
        resistance: In place of `conductance`: its inverse, in m² K/W.
    """

    between: Annotated[tuple[str, ...] | None, v.optional(v.several(v.name, 2))] = None
    faces: Annotated[tuple[str, ...] | None, v.optional(_faces)] = None
    conductance: Annotated[Any, v.optional(v.expression("T", v.positive))] = None
    resistance: Annotated[Any, v.optional(v.expression("T", v.between(0)))] = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.between is None) == (self.faces is None):
            raise CaseError("between", "give either between or faces, and not both.")
        if self.conductance is not None and self.resistance is not None:
            raise CaseError("resistance", "it is the inverse of conductance. Remove one.")
        names = self.between or self.faces or ()
        if len({name.strip().lower() for name in names}) < len(names):
            raise CaseError("between" if self.between else "faces", "give two different names.")
        return self


class Problem(v.Table):
    """The initial temperature, and the loads inside the body.

    Each is a number, an expression in ``x``, ``y``, ``z`` and ``t``, or a Python function f(x) or
    f(x, t).

    Attributes:
        initial: The temperature at t = 0; 0 by default.
        source: The heat source f in W/m³; 0 by default.
        ambient: The temperature u_amb to which the volume radiates; 0 by default.
        temperature_scale: ``"kelvin"`` or ``"celsius"``: the scale of every temperature that is
            given or reported, including the defaults of 0. If it is left out, temperatures are
            absolute.
    """

    initial: v.Field = 0.0
    source: v.Field = 0.0
    ambient: v.Field = 0.0
    temperature_scale: Annotated[str | None, v.optional(v.choice("kelvin", "celsius"))] = None

    @property
    def zero(self) -> float:
        """The temperature in kelvin at which the case's scale reads 0: 273.15 or 0."""
        return ZERO_CELSIUS if self.temperature_scale == "celsius" else 0.0


class Boundary(v.Table):
    """A boundary condition: a fixed temperature, or any mix of flux, convection and radiation.

    The temperature, the flux and the ambient temperature are numbers, expressions in ``x``, ``y``,
    ``z`` and ``t``, or Python functions f(x) or f(x, t). Every key is left out by default.

    Attributes:
        temperature: The fixed temperature, on the case's scale. It excludes `flux` and
            `convection`.
        flux: The heat flux into the body, in W/m².
        convection: The heat transfer coefficient h in W/(m² K), which may depend on the temperature
            ``T`` and the time ``t``. The faces lose h (u − ambient).
        emissivity: ε, from 0 to 1, which may depend on ``T`` and ``t``. The faces lose ε σ_SB (u⁴ −
            ambient⁴), unless they belong to the `enclosure`. On a transparent or semi-transparent
            material, they are also an opaque wall towards the inside. It implies SI units.
        ambient: The temperature of the surroundings, for `convection`, `emissivity` and `open`.
        enclosure: Whether these faces, which need an `emissivity`, exchange radiation with all
            other such faces. What meets none of them goes to `ambient`.
        open: Whether radiation passes between a transparent or semi-transparent material at these
            faces and black surroundings at `ambient`.
    """

    temperature: v.OptionalField = None
    flux: v.OptionalField = None
    convection: Annotated[Any, v.optional(v.expression("Tt", v.between(0)))] = None
    emissivity: Annotated[Any, v.optional(v.expression("Tt", v.between(0, 1)))] = None
    ambient: v.OptionalField = None
    enclosure: Annotated[bool | None, v.optional(v.flag)] = None
    open: Annotated[bool | None, v.optional(v.flag)] = None

    @property
    def is_wall(self) -> bool:
        """Whether the faces are opaque to radiation that reaches them from inside the body."""
        return not self.open and (self.temperature is not None or self.emissivity is not None)

    @property
    def radiates_to_ambient(self) -> bool:
        """Whether the faces emit straight to their surroundings."""
        alone = not self.enclosure and self.temperature is None
        return alone and bool(self.emissivity) and self.ambient is not None

    def require_outward(self, key: str) -> None:
        """Refuse an emissivity that does nothing, on faces which no inner radiation reaches."""
        if self.emissivity is None or self.enclosure:
            return
        if self.temperature is not None:
            raise CaseError(f"{key}.temperature", _HELD_ALONE)
        if self.ambient is None:
            raise CaseError(f"{key}.ambient", _NEEDS_AMBIENT)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.temperature is not None and (self.convection is not None or self.flux is not None):
            raise CaseError("temperature", _HELD_ALONE)
        if self.enclosure and self.emissivity is None:
            raise CaseError("emissivity", "the faces of an enclosure need it. Add it.")
        if self.enclosure and self.open:
            raise CaseError("open", "the faces of an enclosure are opaque. Remove one.")
        if self.ambient is None and self.convection is not None:
            raise CaseError("ambient", _NEEDS_AMBIENT)
        if self.ambient is None and self.open:
            raise CaseError("ambient", "an open face needs it. Add it.")
        exchanges = self.convection is not None or self.emissivity is not None or self.open
        if self.ambient is not None and not exchanges:
            raise CaseError("ambient", "it does nothing alone. Add convection or emissivity.")
        if (
            self.ambient is not None
            and self.temperature is not None
            and not (self.open or self.enclosure)
        ):
            raise CaseError("temperature", _HELD_ALONE)
        return self


class Time(v.Table):
    """The time interval, which starts at 0, and its steps.

    Attributes:
        end: The end time in s, which is required. It may be an expression in certain parameters.
        step: The time step Δt in s, which must divide `end`. By default the run chooses its steps.
        scheme: How the radiation is solved for: ``"newton"`` (the default), or ``"picard"``, the
            scheme of the CEM-GMsFEM paper. That needs a `step`, order 1 and constant properties,
            and is inaccurate where radiation is strong.
        order: 1 for backward Euler, or 2 for BDF2. The default is 1 with a `step`, and 2 without.
    """

    end: v.Length
    step: Annotated[float | None, v.optional(v.length)] = None
    scheme: Annotated[str, PlainValidator(v.choice("newton", "picard"))] = "newton"
    order: Annotated[int | None, v.optional(v.whole(1, 2))] = None

    @property
    def steps(self) -> int:
        """The number of steps of length `step`.

        With no `step`, it is the number of equal steps on which the loads are first examined.
        """
        return _SURVEY_STEPS if self.step is None else round(self.end / self.step)

    @model_validator(mode="after")
    def _divides(self) -> Self:
        if self.scheme == "picard" and (self.step is None or self.order == 2):
            raise CaseError(
                "scheme", 'picard takes a given step, at order 1. Give a step, or use "newton".'
            )
        if self.step is None or math.isnan(self.end + self.step):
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
        temperature: The total error that is allowed, in degrees; none by default. It applies to
            each probe's mean at all times and to its mean peak, or with no probes to the saved mean
            fields. The run then chooses whichever of ``geometry.cells``, ``time.step``,
            ``sampling.samples`` and ``method.tolerance`` are left out. It warns if it misses the
            accuracy.
        estimate: Which discretisation errors to estimate: a list of ``"time"`` and ``"mesh"``,
            which may be empty. By default both are estimated, but the mesh's only where that is
            cheap.
        chance: The half-width that the sampling may leave in the chance of passing each limit, as
            a share of that chance; none by default. The run then solves further samples that are
            drawn towards the limit. It holds for chances down to 1e-7.
    """

    temperature: Annotated[float | None, v.optional(v.positive)] = None
    estimate: Annotated[tuple[str, ...] | None, v.optional(_estimates)] = None
    chance: Annotated[float | None, v.optional(v.between(0.005, 1))] = None


class Noise(v.Table):
    """A load g(x, t) Ẇ that is random in time, and optionally in space.

    With a `correlation_time`, Ẇ is a stationary Gaussian process of unit variance. Without one, it
    is the sine expansion Ẇ = Σ γ_k η_k √(2/P) sin(kπt/P), with standard normal η_k.

    Attributes:
        amplitude: g, as a number, an expression or a function; 1 by default. With a
            `correlation_time` it is the load's standard deviation, in W/m³, or in W/m² on a
            `boundary`.
        terms: The number of terms of the sine expansion; 32 by default.
        decay: The weights γ_k, as an expression in ``k`` or a function of k; ``"k^-1.5"`` by
            default.
        span: The length P in s of the interval on which the sines are orthonormal; ``time.end`` by
            default.
        correlation_length: ℓ in m, as one length or one for each axis. It makes the noise a random
            field in space too. By default the same Ẇ acts everywhere.
        covariance: The correlation in space: ``"gaussian"`` (the default) for exp(−r²/2ℓ²), or
            ``"exponential"`` for exp(−Σ|Δx_i|/ℓ_i).
        spatial_modes: The number of Karhunen–Loève modes of the random field. The default is as
            many as hold 95 % of the variance.
        correlation_time: τ in s; none by default. The correlation in time is exp(−Δt²/2τ²). It
            excludes `terms`, `decay` and `span`.
        boundary: The name of a boundary on which the noise acts as a heat flux. By default the
            noise is a source in the volume.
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
    """The Monte Carlo samples of a case with noise or uncertain parameters.

    Attributes:
        samples: The number of samples. The default is 100, or as many as ``accuracy.temperature``
            needs if that is given.
        seed: The seed of the noise and of the parameters; 100 by default.
        sequence: How the parameters are drawn: ``"sobol"`` (the default) for scrambled Sobol
            sequences, or ``"random"``. The noise is always drawn at random.
        draws: A CSV file with a column for some or all parameters, headed by their names. Each
            sample takes those parameters from one row, so they may be correlated.
    """

    samples: Annotated[int, PlainValidator(v.whole(1, limits.SAMPLES))] = 100
    seed: v.Seed = 100
    sequence: Annotated[str | None, v.optional(v.choice("sobol", "random"))] = None
    draws: v.OptionalPath = None


class Method(v.Table):
    """The space in which the samples are solved.

    The keys from `blocks` to `basis` matter only where the multiscale space is used.

    Attributes:
        space: ``"fine"`` for the finite elements of the mesh, ``"cem"`` for the multiscale space of
            CEM-GMsFEM, or ``"auto"`` (the default) for the cheapest way that meets `tolerance`.
        tolerance: The relative error that a reduced space may add to the mean and the standard
            deviation, in the energy norm and against the fine space; 1e-3 by default.
        compress: Whether to reduce the space further, by proper orthogonal decomposition (POD) of a
            few training paths. By default this is done only where ``"auto"`` chooses it.
        blocks: The number of coarse blocks along each axis, or about how many in all. By default a
            block has about 10² or 6³ cells, and there are at most about 150.
        modes: The number of local eigenfunctions in each block. By default it is chosen from each
            block's spectrum.
        layers: The layers of blocks by which each block is oversampled; the whole body by default.
        relaxed: Whether the basis functions meet their constraints by a penalty (the default),
            which makes them decay faster, or exactly.
        correctors: Whether to add global functions to the basis until `tolerance` holds; true by
            default.
        basis: A file that keeps the multiscale basis for other runs; none by default. It is read if
            it exists, and written if not.
        distribute: Whether the MPI ranks share out the mesh. By default they do where that pays.
            True is refused with ``space="cem"``.
        rays: The number of rays from each facet that radiates across a transparent material or in
            an enclosure. By default the run chooses it. Many rays also make the patches finer.
        ordinates: The number of radiation fields in a semi-transparent material: 1 for the P1
            model, and 2 by default.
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
    rays: Annotated[int | None, v.optional(v.whole(1, limits.RAYS))] = None
    ordinates: Annotated[int | None, v.optional(v.whole(1, limits.ORDINATES))] = None

    @model_validator(mode="after")
    def _whole_mesh_for_a_basis(self) -> Self:
        if self.distribute and self.space == "cem":
            raise CaseError(
                "distribute",
                "the multiscale basis needs the whole mesh on each node. Leave it out, or use "
                'space = "auto" or "fine".',
            )
        return self
