"""Advance a batch of samples in the compiled kernel, many steps in each call."""

import ctypes
import weakref
from dataclasses import replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.kernel.equations import ITERATIONS, CompiledSpace
from radheat_dolfinx.stepping.kernel.structures import (
    Block,
    Equations,
    Input,
    Pattern,
    Term,
)
from radheat_dolfinx.stepping.linearisation import law_times

_BLOCK_VALUES = 1_000_000  # A call gives at most about this many numbers, which stay in the cache,
_BLOCK_WORK = 1e9  # and does about this many multiplications, so that a signal is heeded soon.


class CompiledBatch:
    """Some samples of a space, from t = 0 on.

    Args:
        kernel: The library.
        lanes: The number of samples that the library advances together.
        space: The space.
        compiled: The space's equations for the kernel.
        draws: The samples' random numbers.
        tolerance: The relative error that the solves of all steps may leave.
        stages: The solves in each step: 1 for Newton's scheme, and 2 for Picard's.

    Attributes:
        done: The number of steps that have been taken.
        reached: The range of temperature that each term has met so far, (terms, 2).
    """

    def __init__(
        self,
        kernel: ctypes.CDLL,
        lanes: int,
        space: Space,
        compiled: CompiledSpace,
        draws: Array,
        tolerance: float,
        stages: int = 1,
    ) -> None:
        self._stages = stages
        self._kernel, self._space, self._compiled = kernel, space, compiled
        self._samples = draws.shape[2]
        self._padded = -(-self._samples // lanes) * lanes  # The spare lanes repeat the last sample.
        repeated = np.minimum(np.arange(self._padded), self._samples - 1)
        self._drawn = space.noise.realised(draws[:, :, repeated])
        order = compiled.pattern.order
        self._loads = replace(space.loads, shapes=space.loads.shapes[order])
        self._times = law_times(space.scheme)
        self._terms = [Term() for _ in compiled.terms]
        self._term_array = (Term * len(self._terms))()
        self._equations = self._filled_equations(
            tolerance,
            compiled.is_sparse and lanes > 1,
        )
        self._groups = self._padded // lanes
        self._batch = kernel.create(ctypes.addressof(self._equations), self._groups)
        if not self._batch:
            raise MemoryError
        weakref.finalize(self, kernel.destroy, self._batch)
        self.done = 0
        self.reached = np.tile([np.inf, -np.inf], (len(self._terms), 1))
        self._run(0, 1)

    @property
    def effort(self) -> tuple[int, int]:
        """The residuals and the factorisations so far, summed over the groups of lanes."""
        counts = np.zeros(2, np.int64)
        self._kernel.effort(self._batch, counts.ctypes.data)
        return int(counts[0]), int(counts[1])

    def advance(self) -> tuple[Array, bool]:
        """Take some steps. Gives their states, and whether all have converged.

        The states are (stages, steps, size, samples).
        """
        space, compiled = self._space, self._compiled
        values = max(len(compiled.known), space.noise_shapes.shape[1]) * self._padded
        work = ITERATIONS * self._stages * compiled.iteration_work * self._padded
        count = int(max(min(_BLOCK_VALUES / values, _BLOCK_WORK / work), 1))
        count = min(count, space.scheme.steps - self.done)
        states = self._run(self.done + 1, count)
        self.done += states.shape[1]
        return states, states.shape[1] == count

    def _run(self, first: int, count: int) -> Array:
        space, base, steps = self._space, self._compiled.base, slice(first, first + count)
        self._set_inputs(steps)
        states, block = np.empty((self._stages, count, space.size, self._padded)), Block()
        block.set(
            first=first,
            count=count,
            samples=self._padded,
            times=np.ascontiguousarray(space.scheme.times, float),
            coefficients=space.scheme.coefficients,
            lifted=space.lifted_energy,
            loads=np.dot(self._loads.factors[steps], self._loads.shapes.T),
            base=np.dot(base.factors[steps], base.shapes.T),
            noise=Input.of(self._drawn.factors_of(steps)),
            known=Input.of(self._drawn.known[steps]),
            states=states,
            reached=self.reached,
            hints=np.zeros(states.shape[:3]) if self._groups > 1 else None,
        )
        taken = self._kernel.advance(self._batch, ctypes.addressof(block))
        return states[:, :taken, :, : self._samples]

    def _set_inputs(self, steps: slice) -> None:
        """Evaluate the inputs of the laws: all at the start, and later those that vary in time."""
        for index, (term, own) in enumerate(zip(self._terms, self._compiled.terms, strict=True)):
            if steps.start == 0 or own.law.varies_in_time:
                inputs = own.law.inputs(self._times[steps], self._drawn.parameters)
                term.set(inputs=(Input * len(inputs))(*inputs), owners=inputs)
                self._term_array[index] = term

    def _filled_equations(self, tolerance: float, single: bool) -> Equations:
        space, compiled, first = self._space, self._compiled, 0
        for index, (term, own) in enumerate(zip(self._terms, compiled.terms, strict=True)):
            width, points, nodes = own.gather.shape
            own.law.fill(term)
            term.set(stored=own.stored, points=points, first=first, width=width, nodes=nodes)
            term.set(columns=own.columns, gather=own.gather, weights=own.weights)
            term.set(entries=own.jacobian.shape[1], jacobian=own.jacobian, places=own.places)
            self._term_array[index] = term
            first += points
        factor, pattern = compiled.pattern, Pattern()
        pattern.set(size=space.size, panels=len(factor.first) - 1, entries=factor.entries)
        pattern.set(first=factor.first, starts=factor.starts, places=factor.places)
        pattern.set(rows=factor.rows, panel=factor.panel)
        noise = np.ascontiguousarray(space.noise_shapes[factor.order])
        typical = noise @ space.noise.typical
        equations = Equations()
        equations.set(
            size=space.size,
            extended=len(compiled.known),
            points=first,
            count=len(self._terms),
            noise_shapes=noise.shape[1],
            known_shapes=compiled.known.shape[1],
            stages=self._stages,
            single=single,
            order=factor.order,
            noise=noise,
            known=np.ascontiguousarray(compiled.known),
            typical=typical if space.spread_matters and typical.any() else None,
            floors=self._floors(),
            terms=self._term_array,
            pattern=pattern,
            renewal=compiled.factor_work / compiled.iteration_work,
            tolerance=tolerance,
            share=1 / space.scheme.steps,
            **compiled.matrices,
        )
        return equations

    def _floors(self) -> Array:
        """The slope of the linear terms at each point: its fixed part, and that for each shift."""
        points = self._space.points
        rows = np.column_stack([points.conducting, points.storing])
        return np.vstack([rows[:0], *(term.of(rows)[-1] for term in points.terms)])
