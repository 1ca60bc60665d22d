"""Collect the paths that the error estimates need, so that the ranks solve them side by side."""

from collections.abc import Callable
from dataclasses import replace

from radheat_dolfinx.estimation.discretisation_error import Trace
from radheat_dolfinx.estimation.tracing import Tracer

type Promise[T] = Callable[[], T]
"""A function that gives a result. Calling it is collective, since it may first do all open jobs."""


class Agenda:
    """Jobs that are put off until the first of their results is needed. All ranks add the same."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self._open: list[tuple[float, Callable[[Tracer], Trace]]] = []
        self._done: list[Trace] = []

    def add(self, tracer: Tracer, cost: float, solve: Callable[[Tracer], Trace]) -> Promise[Trace]:
        """Note a job. `solve` will get the `tracer`, on the ranks that do the job."""
        number = len(self._done) + len(self._open)
        self._open.append((cost, lambda own: solve(replace(tracer, comm=own.comm))))

        def result() -> Trace:
            if number >= len(self._done):
                self._done += self._tracer.side_by_side(self._open)
                self._open = []
            return self._done[number]

        return result
