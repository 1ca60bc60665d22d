"""The truncated expansion of the noise, and the random numbers of each sample.

The *draws* of some samples are their standard normal numbers η, (spatial modes, terms + parameters,
samples). In the first mode, the scores of the uncertain parameters follow the noise's terms. In the
other modes those rows are 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.tables import Noise
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression, parse
from radheat_dolfinx.expressions.scope import Scope, Values
from radheat_dolfinx.loads.history import SeparatedField
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime import limits
from radheat_dolfinx.stochastic.scores import Scores
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

SAMPLE = "sample"
"""The variable that holds a sample's number, if the draws are `Expansion.numbered`."""

_STEPS = 16  # The noise is summed for this many steps in one pass over the draws.
_CHUNK = 2**21  # This many numbers are drawn at a time, to bound the memory.
# Aliasing matters if it changes the standard deviation of the heat put in by this fraction.
_ALIASED = 0.01
# The kernels of a stationary process are this many correlation times apart. Its variance then
# ripples by only 3e-5.
_SPACING = 2 / 3
_RIM = 5  # This many kernels lie before the start and after the end. More would add under 1e-9.


@dataclass(frozen=True)
class Inputs:
    """The uncertain parameters, and the factors that depend on them, as fields with no shapes.

    Attributes:
        scope: The parameters' distributions.
        sobol: Whether the parameters are drawn from Sobol's sequence.
        envelopes: The factors of the noise's amplitude.
        loads: The factors of the uncertain loads, whose shapes follow the noise's shapes.
        known: The factors of the uncertain initial and fixed temperatures.
        functions: The case's nonlinear functions of the parameters, whose extremes may lie
            anywhere.
    """

    scope: Scope
    sobol: bool
    envelopes: SeparatedField
    loads: SeparatedField
    known: SeparatedField
    functions: tuple[Expression, ...]


@dataclass(frozen=True)
class Realisation:
    """The random inputs of a batch of samples.

    Attributes:
        parameters: The values of the uncertain parameters.
        known: How far the factors of the initial and fixed temperatures are from their nominal
            values, (times, k, samples or 1).
    """

    parameters: Values
    known: Array
    _sines: Array
    _draws: Array
    _envelopes: Array
    _loads: Array
    _sums: dict[int, Array] = field(default_factory=dict)

    def factors(self, step: int) -> Array:
        """The factors of the noise's shapes and then the uncertain loads', (shapes, samples)."""
        first = step - step % _STEPS
        if first not in self._sums:
            self._sums.clear()
            self._sums[first] = self._sines[first : first + _STEPS] @ self._draws
        noise = self._sums[first][:, step - first, None] * self._envelopes[step]
        noise = noise.reshape(-1, self._draws.shape[2])
        return np.vstack([noise, self._loads[step]]) if self._loads.shape[1] else noise

    def factors_of(self, steps: slice) -> Array:
        """The `factors` of some steps, (steps, shapes, samples)."""
        sums = (self._sines[steps] @ self._draws).swapaxes(0, 1)
        noise = sums[:, :, None] * self._envelopes[steps, None]
        noise = noise.reshape(len(noise), noise.shape[1] * noise.shape[2], self._draws.shape[2])
        return np.hstack([noise, self._loads[steps]]) if self._loads.shape[1] else noise


@dataclass(frozen=True)
class Expansion:
    """The map from the draws to the parameters, and to the factors of the random loads' shapes.

    Attributes:
        sines: The expansion's functions of time, (times, terms).
        envelopes: The amplitude's functions of time, (times, rank of the amplitude).
        inputs: The uncertain parameters.
        modes: The number of spatial modes.
        seed: The seed of the draws.
        variance: The fraction of the variance in space that the modes hold.
        lengths: The weight of each step in a sum over time, (times, 1); equal by default.
        numbered: Whether the draws have a further, last row with each sample's number.
    """

    sines: Array
    envelopes: Array
    inputs: Inputs
    modes: int = 1
    seed: int = 0
    variance: float = 1.0
    lengths: Array | float = 1.0
    numbered: bool = False

    @property
    def terms(self) -> int:
        """The number of the noise's terms. The parameters' scores follow them in the draws."""
        return self.sines.shape[1]

    @property
    def parameters(self) -> int:
        """The number of uncertain parameters."""
        return len(self.inputs.scope.uncertain)

    @property
    def is_replicated(self) -> bool:
        """Whether the samples come from replicates of Sobol's sequence."""
        return bool(self.parameters and self.inputs.sobol)

    def scores(self) -> Scores:
        """A new reader of the samples' scores of the parameters."""
        return Scores(self.parameters, self.seed, self.inputs.sobol, self.inputs.scope.rows)

    def with_scores(self, scores: Array) -> Array:
        """The draws with no noise, and with these scores, (parameters, samples)."""
        draws = np.repeat(self.silent(), scores.shape[1], axis=2)
        draws[0, self.terms :] = scores
        return draws

    def realised(self, draws: Array) -> Realisation:
        """The parameters and the factors of the samples with these draws."""
        inputs, noise = self.inputs, draws[:, : self.terms]
        values = (
            inputs.scope.values(draws[0, self.terms :][: self.parameters])
            if self.parameters
            else {}
        )
        if self.numbered:
            values[SAMPLE] = draws[0, -1]
        envelopes, loads = inputs.envelopes.realised(values), inputs.loads.deviations(values)
        return Realisation(
            values, inputs.known.deviations(values), self.sines, noise, envelopes, loads
        )

    @cached_property
    def typical(self) -> Array:
        """The root mean square of each factor over samples and times, (shapes,)."""
        variance = (self.sines**2).sum(axis=1) @ self.envelopes**2 / len(self.sines)
        loads = self.inputs.loads.deviations(self.inputs.scope.spread(1.0))
        return np.sqrt(np.append(np.tile(variance, self.modes), np.mean(loads**2, axis=(0, 2))))

    def heating(self) -> Array:
        """The heat that each term has put in so far, up to a factor, (times, terms)."""
        strength = np.linalg.norm(self.envelopes, axis=1, keepdims=True)
        return np.cumsum(self.sines * strength * self.lengths, axis=0)

    def silent(self) -> Array:
        """The draws of one sample with no noise, and each parameter at its median."""
        return np.zeros((self.modes, self.terms + self.parameters, 1))


def coincides(seed: int, term: int, mode: int = 0) -> bool:
    """Whether the seed list ``[seed, term, mode]`` would repeat the stream of ``[seed, term]``.

    The Mersenne Twister is seeded with entry j of the list plus j, over and over. So all lists for
    which that sum is the same constant give one stream, whatever their length.
    """
    return mode > 0 and seed == term + 1 == mode + 2


class Draws:
    """The random numbers of the samples, read in order.

    η_k of sample i is entry i of ``RandomState([seed, k])``. Spatial mode j ≥ 1 has the stream
    ``[seed, k, j]``, or ``[seed, k, j, seed]`` if the former `coincides` with another. So a sample
    is the same for any number of ranks, samples or terms.
    """

    def __init__(self, expansion: Expansion) -> None:
        self._shape = expansion.modes, expansion.sines.shape[1]
        keys = ([expansion.seed, k + 1, *([j] if j else [])] for j, k in np.ndindex(self._shape))
        self._streams = [
            np.random.RandomState([*key, expansion.seed] if coincides(*key) else key)
            for key in keys
        ]
        self._position, self._expansion = 0, expansion
        self._scores = expansion.scores()

    def take(self, start: int, stop: int) -> Array:
        """The draws of the samples from `start`, which must not lie before the last `stop`."""
        assert start >= self._position
        draws: Array = np.empty((len(self._streams), stop - start))
        for stream, row in zip(self._streams, draws, strict=True):
            for skipped in range(self._position, start, _CHUNK):
                stream.standard_normal(min(_CHUNK, start - skipped))
            row[:] = stream.standard_normal(len(row))
        self._position = stop
        draws = draws.reshape(*self._shape, stop - start)
        if not self._expansion.parameters:
            return draws
        scores = np.zeros((len(draws), self._expansion.parameters, stop - start))
        scores[0] = self._scores.take(start, stop)
        return np.concatenate([draws, scores], axis=1)

    def chunks(self, samples: int) -> Iterator[Array]:
        """The draws of all samples, a few at a time."""
        size = max(_CHUNK // max(len(self._streams), 32), 8)
        for start in range(0, samples, size):
            yield self.take(start, min(start + size, samples))


def decay_weights(noise: Noise) -> Array:
    """The weight γ_k of each term of the sine expansion, (terms,)."""
    k, decay = np.arange(1.0, noise.terms + 1), noise.decay
    decay = parse(decay, "k") if isinstance(decay, str) else decay
    given = decay({"k": k}) if isinstance(decay, Expression) else decay
    weights = np.asarray(given(k) if callable(given) else given, float)
    if weights.shape not in ((), k.shape) or not np.isfinite(weights).all():
        raise CaseError("noise.decay", f"it is not finite for every k from 1 to {noise.terms}.")
    return np.broadcast_to(weights, k.shape)


def time_terms(noise: Noise, scheme: TimeScheme, active: Array, remarks: Remarks | None) -> Array:
    """The functions of time that the draws multiply, (times, terms).

    Terms that are too quick for the steps in which the noise is `active` would be aliased to slow
    ones. If that matters, each step takes the terms' means instead, with a warning. If `remarks` is
    None, the steps always take the values at their ends.
    """
    series = _Sines(noise, scheme) if noise.correlation_time is None else _Kernels(noise, scheme)
    values, steps = series.values(), np.diff(scheme.times)[:, None]
    quick = series.quick(float(steps[active[1:]].max(initial=0)))
    if remarks is None or not quick.any():
        return values
    integrals, summed = series.integrals(), np.cumsum(steps * values[1:], axis=0)
    seen, exact = (
        np.linalg.norm(s, axis=1) for s in (summed, np.where(quick, integrals[1:], summed))
    )
    if noise.correlation_time is None and np.abs(seen - exact).max() <= _ALIASED * exact.max():
        return values
    remarks.warn(series.warning(quick))
    return np.pad(scheme.from_means @ (np.diff(integrals, axis=0) / steps), ((1, 0), (0, 0)))


def longest_step(noise: Noise, end: float) -> float:
    """The longest step that carries all of the noise."""
    return noise.correlation_time or (noise.span or end) / noise.terms


class _Sines:
    """The expansion of Zhang, Wang and Guan (2024): γ_k √(2/P) sin(kπt/P), for the span P."""

    def __init__(self, noise: Noise, scheme: TimeScheme) -> None:
        needed = 48 * len(scheme.times) * noise.terms
        limits.require_memory(needed, "noise.terms", "Use fewer terms or steps.")
        self._k, self._span = np.arange(1.0, noise.terms + 1), noise.span or scheme.end
        self._weights = decay_weights(noise) * np.sqrt(2 / self._span)
        self._phases = np.pi / self._span * np.outer(scheme.times, self._k)

    def values(self) -> Array:
        return self._weights * np.sin(self._phases)

    def integrals(self) -> Array:
        return self._weights * self._span / (np.pi * self._k) * (1 - np.cos(self._phases))

    def quick(self, step: float) -> Array:
        return self._k * step > self._span * (1 + 1e-9)  # The term is past Nyquist's frequency.

    def warning(self, quick: Array) -> Remark:
        power = self._weights**2
        text = (
            f"The steps carry only {np.sum(~quick)} of the {len(quick)} noise.terms. Each step "
            f"takes the noise's mean, so its heat is right, but the "
            f"{power[quick].sum() / power.sum():.1%} of its power that is quicker does not reach "
            "the peaks. Take a shorter time.step, or fewer terms."
        )
        return Remark("steps-miss-noise", "noise.terms", text)


class _Kernels:
    """A stationary process of unit variance, as white noise smoothed by exp(−t²/τ²).

    Term k is that kernel about the time (k − 6) τ / 1.5, so a path does not depend on its length.
    """

    def __init__(self, noise: Noise, scheme: TimeScheme) -> None:
        assert noise.correlation_time is not None
        self._time = noise.correlation_time
        if (count := scheme.end / (_SPACING * self._time) + 2 * _RIM + 1) > limits.NOISE_TERMS:
            raise CaseError(
                "noise.correlation_time",
                f"the run is over {_SPACING * limits.NOISE_TERMS:,.0f} times as long. Raise it, "
                "and lower the amplitude so that amplitude² × correlation_time stays the same.",
            )
        needed = 48 * len(scheme.times) * count
        limits.require_memory(needed, "noise.correlation_time", "Raise it, or take fewer steps.")
        centres = _SPACING * (np.arange(int(count)) - _RIM)
        self._offsets = scheme.times[:, None] / self._time - centres
        self._height = np.sqrt(_SPACING * np.sqrt(2 / np.pi))

    def values(self) -> Array:
        return self._height * np.exp(-np.minimum(self._offsets**2, 100))

    def integrals(self) -> Array:
        from scipy.special import erf

        whole = self._height * self._time * np.sqrt(np.pi) / 2 * erf(self._offsets)
        return whole - whole[0]

    def quick(self, step: float) -> Array:
        return np.full(self._offsets.shape[1], step > 1.5 * self._time)

    def warning(self, quick: Array) -> Remark:
        text = (
            "The steps are longer than noise.correlation_time. Each takes the noise's mean, so its "
            "heat is right, but peaks come out too low. Take a shorter time.step, or leave it out."
        )
        return Remark("steps-miss-noise", "noise.correlation_time", text)
