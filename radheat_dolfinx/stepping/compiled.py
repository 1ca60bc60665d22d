"""Solve the stages of a compressed space in the compiled kernel, `kernel.c`."""

import ctypes
import functools
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.runtime.compiler import BuildFailed, library
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.extrapolation import POINTS
from radheat_dolfinx.stepping.kernel_laws import Laws, Strided, Unsupported, fields
from radheat_dolfinx.stepping.linearisation import Linearisation
from radheat_dolfinx.stepping.right_side import RightSide
from radheat_dolfinx.stepping.stage import ROUNDING, StageSolver, aged

_PANEL = 4  # rows of a product at a time
_ARRAYS = 8, 5  # that the kernel works in: of the space's size, and of the points'
_ALIGNMENT = 64  # bytes
_PASSES = 6, 20, 60  # the most iterations of each, between which the preconditioner is renewed
_SOME = 48  # samples that stand for a batch, in its first slopes and the degree of its guesses
_WORK = 16_000_000  # products of a point and a coordinate in a batch: then Python's share is small
_KEPT = 4_000_000  # steps × samples, whose probes and loads a batch holds
_BATCH = 96, 4800


class _Stage(ctypes.Structure):
    _fields_ = (
        fields(ctypes.c_int64, "size points count shapes samples iterations number")
        + fields(ctypes.c_void_p, "terms operator inverse sampling spreading loading extrapolation")
        + fields(ctypes.c_void_p, "trust")
        + fields(Strided, "base load noise state")
        + fields(ctypes.c_double, "shift lag share response rounding lifted pointwise")
        + fields(ctypes.c_void_p, "slope reached rates unsettled room history")
    )


@functools.cache
def _built() -> ctypes.CDLL | BuildFailed:
    try:
        found = library(Path(__file__).with_name("kernel.c"))
    except BuildFailed as failure:
        return failure
    found.solve.restype, found.lanes.restype = ctypes.c_double, ctypes.c_int64
    return found


def kernel() -> ctypes.CDLL | None:
    """The kernel, if it can be compiled."""
    return None if isinstance(found := _built(), BuildFailed) else found


def kernel_notes(space: Space | None) -> list[Remark]:
    """A note for the user, if the kernel would serve this space but cannot be compiled."""
    if space is None or not _suits(space) or not isinstance(failure := _built(), BuildFailed):
        return []
    text = (
        f"The C kernel could not be compiled ({failure}). NumPy solves the samples in its place, "
        "with the same result but more slowly."
    )
    return [Remark("kernel-not-compiled", "", text)]


def _suits(space: Space) -> bool:
    return space.dense_gather is not None and bool(space.points.terms)


def compiled_solver(space: Space, tolerance: float, samples: int) -> "CompiledSolver | None":
    """The compiled solver for a batch, if the kernel serves this space and knows its laws."""
    if not _suits(space) or kernel() is None:
        return None
    try:
        return CompiledSolver(space, tolerance, samples)
    except Unsupported:
        return None


def compiled_batch(space: Space) -> int | None:
    """The samples that it best takes together, if it serves."""
    if compiled_solver(space, 1.0, 1) is None:
        return None
    count = min(_WORK // max(np.size(space.dense_gather), 1), _KEPT // space.scheme.steps)  # type: ignore[arg-type]
    return int(np.clip(count // _SOME * _SOME, *_BATCH))


class CompiledSolver(StageSolver):
    """Takes Newton's steps for one batch. What does not converge is left to NumPy.

    It evaluates the `terms` that it is given only in the last step, for the energy balance.
    """

    def __init__(self, space: Space, tolerance: float, samples: int) -> None:
        super().__init__(space, tolerance)
        found, sampling = kernel(), space.dense_gather
        assert found is not None and sampling is not None
        self._kernel, self._laws, lanes = found, Laws(space.points), found.lanes()
        size, shapes, passes = space.size, space.noise_shapes.shape[1], -(-samples // lanes)
        self._stage = stage = _Stage(size, len(sampling), len(self._laws.terms), shapes)
        rows = [-(-count // _PANEL) * _PANEL for count in (size, len(sampling))]
        self._room = _aligned((np.dot(_ARRAYS, rows) + size + shapes) * lanes)
        self._history, self._rates = _aligned(passes * POINTS * size * lanes), np.ones(passes)
        stage.room, stage.history = self._room.ctypes.data, self._history.ctypes.data
        stage.terms, stage.rates = ctypes.addressof(self._laws.terms), self._rates.ctypes.data
        stage.share, stage.rounding = (tolerance / space.scheme.steps) ** 2, ROUNDING**2
        self._matrices: dict[str, Array] = {}
        self._pack(sampling=sampling, spreading=sampling.T)
        self._latest, self._inverted = np.zeros(len(sampling)), self._preconditioner

    def advance(self, given: RightSide, terms: Linearisation) -> Array:
        """The state in the next step."""
        stage, space, number = self._stage, self._space, terms.step
        state, load = np.empty((space.size, given.noise.shape[1])), space.loads[number][:, None]
        weights, (shift, _, lag) = self.trend.weights(), space.scheme.coefficients[number]
        self._point_at(terms, state, terms.given.held or [])
        stage.load, stage.noise, stage.number = Strided.of(load), Strided.of(given.noise), number
        stage.lifted, stage.lag = space.lifted_energy[number], lag and lag / shift
        stage.extrapolation = weights.ctypes.data
        self._rates[:] = aged(self._rates, number - self._renewed)
        if shift != stage.shift or number == 1:
            for _, sites in self._laws.stored if stage.shift else ():
                self._latest[sites.rows] *= shift / stage.shift
            stage.shift, self._rates[:] = shift, 1
            loading = np.hstack([shift * space.mass, space.noise_shapes])
            self._pack(operator=space.operator(shift), loading=loading)
            stage.trust = None
        if number == 1:
            self._iterate(min(state.shape[1], _SOME), None)
        with np.errstate(over="ignore", invalid="ignore"):
            if (unsettled := self._settle(terms, state.shape[1])) is not None:
                state[:] = self._by_numpy(given, state, terms, unsettled)
                stage.extrapolation = None
                self._iterate(state.shape[1], None)
        if number == space.scheme.steps:
            terms(space.gather(state))
        self.trend.record(number, state[:, :_SOME])
        return state

    def _settle(self, terms: Linearisation, samples: int) -> Array | None:
        """Iterate, with new preconditioners as needed. Tells which samples are left, if any are."""
        unsettled = np.ones(samples, bool)
        for attempt, iterations in enumerate(_PASSES):
            if not np.isfinite(self._latest).all():
                return np.ones(samples, bool)
            if attempt or self._is_stale(terms, self._latest):
                self._renew(terms, self._latest)
            self._stage.pointwise = self._pointwise_energy(terms)
            unsettled = self._iterate(samples, iterations)
            if not (unsettled.any() or self._has_drifted(self._latest)):
                return None
            self._stage.extrapolation = None
        return unsettled

    def _by_numpy(
        self, given: RightSide, state: Array, terms: Linearisation, unsettled: Array
    ) -> Array:
        if unsettled.all() or not np.isfinite(state).all():
            return self.solve(given.load, given.origin.copy(), terms)
        return self._one_by_one(given.load, state, terms, unsettled)

    def held(self, state: Array, terms: Linearisation) -> tuple[list[Array], Array]:
        """The heat of each stored term, and each term's least and greatest temperature."""
        heats = [
            np.empty((s.width, len(s.rule.points), state.shape[1])) for _, s in self._laws.stored
        ]
        reached = np.tile([np.inf, -np.inf], (len(terms.points.general), 1))
        self._point_at(terms, state, heats)
        self._stage.samples, self._stage.reached = state.shape[1], reached.ctypes.data
        self._kernel.hold(ctypes.byref(self._stage))
        return heats, reached

    def _point_at(self, terms: Linearisation, state: Array, heats: list[Array]) -> None:
        self._stage.base, self._stage.state = Strided.of(terms.base), Strided.of(state)
        self._laws.set_inputs(terms.time, terms.given.parameters)
        for (term, _), heat in zip(self._laws.stored, heats, strict=True):
            term.held = Strided.of(heat.reshape(-1, state.shape[1]))

    def _iterate(self, samples: int, iterations: int | None) -> Array:
        """Improve the first samples, or only find their mean slope. Tells which are unsettled."""
        stage, unsettled = self._stage, np.empty(samples, bool)
        if iterations is not None and self._inverted is not self._preconditioner:
            assert self._preconditioner is not None
            self._pack(inverse=self._preconditioner(np.eye(self._space.size)))
            self._rates[:], stage.trust = 1, None
            self._inverted, stage.response = (
                self._preconditioner,
                self._tolerance**2 * self._response,
            )
        if iterations is not None and not stage.trust:
            assert self._band is not None
            lines = np.column_stack(self._band.trust(self._space.points.floor(stage.shift)))
            self._matrices["trust"], stage.trust = lines, lines.ctypes.data
        stage.inverse = None if iterations is None else self._matrices["inverse"].ctypes.data
        self._latest = np.empty(len(self._latest))
        stage.samples, stage.iterations = samples, iterations or 0
        stage.slope, stage.unsettled = self._latest.ctypes.data, unsettled.ctypes.data
        needed = self._kernel.solve(ctypes.byref(stage))
        if iterations is not None:
            self._fewest = min(self._fewest, needed)
            self._wasted += samples * max(needed - min(self._fewest, 2), 0)
        return unsettled

    def _pack(self, **matrices: Array) -> None:
        """Hand over some matrices, as (panels, columns, rows of a panel)."""
        for name, matrix in matrices.items():
            rows, columns = matrix.shape
            whole = np.zeros((panels := -(-rows // _PANEL), _PANEL, columns))
            whole.reshape(panels * _PANEL, columns)[:rows] = matrix
            self._matrices[name] = whole.transpose(0, 2, 1).copy()
            setattr(self._stage, name, self._matrices[name].ctypes.data)


def _aligned(count: int) -> Array:
    """Zeros that start where the widest vector may."""
    room = np.zeros(count + _ALIGNMENT // 8)
    return room[-room.ctypes.data % _ALIGNMENT // 8 :][:count]
