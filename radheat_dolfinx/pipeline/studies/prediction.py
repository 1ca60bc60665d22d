"""The public `Model`: a case that is prepared once, and gives its probes for any parameters."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.diagnostics.input_checks import radiates
from radheat_dolfinx.errors import CaseError, match_name, under_key
from radheat_dolfinx.expressions.empirical import Empirical
from radheat_dolfinx.expressions.scope import IMPOSSIBLE, Values
from radheat_dolfinx.pipeline.job import common_case, job
from radheat_dolfinx.pipeline.preparation import prepare
from radheat_dolfinx.pipeline.studies.solver import Solver, for_many_samples
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.runtime import petsc_options
from radheat_dolfinx.runtime.console import Console, warn
from radheat_dolfinx.runtime.stack import MPI
from radheat_dolfinx.storage.journal import Journal

_TOLERANCE = 1e-10  # The solves are exact enough for the difference quotients of an optimiser.
_SAME = 1e-11  # A value that its score gives back to this share lies within its distribution.
_OUTERMOST = 1e-6  # A bound is this share of the distribution's width beyond its last likely value.


class Model:
    """A case that is prepared once, and then predicts its probes for arrays of parameters.

    Making the model builds the mesh, chooses the steps, and builds and checks a reduced space if
    that pays. All of these are made for the distributions of the uncertain parameters. The reduced
    space serves only in the range on which it was checked, and the fine space serves beyond that.
    The answers vary smoothly with the parameters, and do not depend on earlier calls.

    A model belongs to the process that makes it, also under MPI. A case's noise is left out.

    Args:
        case: A `Case`, or the path of a case file. Give a distribution to each parameter that you
            want to vary.
        progress: Whether to print what is being done. Warnings are printed in any case.

    Attributes:
        times: The times of the probes' values in s, (times,). A steady state has one.
        parameters: The names of the uncertain parameters, in the case's order.
        warnings: The texts of the warnings so far. Each is printed only once.

    Raises:
        CaseError: The case is invalid, has no probe, or has a random microstructure.
    """

    def __init__(self, case: Case | str | Path, *, progress: bool = False) -> None:
        with job(MPI.COMM_SELF, None, progress) as (comm, console):
            case = common_case(comm, case)
            prepared = prepare(comm, console, for_many_samples(case.replace(noise=None)))
            self._solver = Solver(
                prepared, Console(False), Journal(), _TOLERANCE, survives_runaway=False
            )
            comm.report = lambda _: None
        self._case, self._body = prepared.case, prepared.equations.body
        self._threads = ThreadpoolController()
        scheme, uncertain = self._solver.system.scheme, case.scope.uncertain
        self._shown = scheme.shown[scheme.steady :]
        self.times: Array = scheme.times[self._shown]
        self.parameters = tuple(name for name in case.parameters if name.lower() in uncertain)
        self.warnings: list[str] = []
        self._warn(*self._body.remarks.warnings, *prepared.plan.choice.warnings)
        self._warn(*without_noise(case))

    def predict(self, /, **parameters: Any) -> dict[str, Array]:
        """The history of each probe, for some values of the uncertain parameters.

        Args:
            **parameters: A number or a one-dimensional array for each parameter, by its name.
                Arrays must have the same length, which is the number of samples. A parameter that
                is left out takes its mean.

        Returns:
            For each probe's name, its values on the case's scale, (samples, times).

        Raises:
            CaseError: A name is not that of an uncertain parameter, or a value is impossible.
            RunError: A solve failed.
        """
        values, scope = self._values(parameters), self._case.scope
        count = max(map(len, values.values()), default=1)
        scores = scope.scores(values).reshape(len(values), count)
        likely = self._are_likely(values, scores)
        rows = np.empty((count, len(self._case.output.probes) * len(self.times)))
        with self._threads.limit(limits=1), petsc_options.users_options():
            if likely.any():
                rows[likely] = self._solver.smooth(scores.T[likely], self._histories, "")
            for index in np.flatnonzero(~likely):
                rows[index] = self._alone({name: own[[index]] for name, own in values.items()})
        histories = np.split(rows, len(self._case.output.probes), axis=1)
        self._warn(*self._below_zero(histories))
        return dict(zip(self._case.output.probes, histories, strict=True))

    def _below_zero(self, histories: list[Array]) -> Iterator[Remark]:
        """A warning if a temperature is plainly impossible."""
        case = self._case
        warm = itertools.compress(histories, case.output.is_temperature)
        is_absolute = case.problem.temperature_scale or radiates(case, self._body)
        if is_absolute and any(own.min() < -case.problem.zero for own in warm):
            text = (
                "Some samples fall below absolute zero. Check the signs and sizes of their sources "
                "and fluxes."
            )
            yield Remark("below-absolute-zero", "parameters", text)

    def _histories(self, series: Array) -> Array:
        shown = series[self._shown] - self._case._zeros[:, None]
        return shown.T.reshape(series.shape[2], -1)

    def _values(self, given: dict[str, Any]) -> Values:
        """The value of every uncertain parameter in each sample."""
        scope = self._case.scope
        values = {name: np.array([value]) for name, value in scope.nominal.items()}
        for typed, value in given.items():
            with under_key(typed):
                name = match_name(typed, self._case.parameters, "parameter").lower()
                if name in scope.derived:
                    others = ", ".join(sorted(scope.derived[name].variables))
                    raise CaseError("", f"it is derived from {others}. Give those instead.")
                if name not in scope.uncertain:
                    raise CaseError("", "it is not uncertain. To vary it, give it a distribution.")
                if sum(own.lower() == name for own in given) > 1:
                    raise CaseError("", "it is given twice, since names ignore case. Remove one.")
                values[name] = _numbers(value)
        lengths = {len(own) for own in values.values()} - {1}
        if len(lengths) > 1:
            raise CaseError("", f"the arrays have the lengths {sorted(lengths)}. Give one length.")
        return {name: np.broadcast_to(own, max(lengths, default=1)) for name, own in values.items()}

    def _are_likely(self, values: Values, scores: Array) -> Array:
        """Whether each sample lies where the case was checked for impossible properties."""
        scope, likely = self._case.scope, np.ones(scores.shape[1], bool)
        again = scope.values(
            np.hstack([scores, np.tile([-IMPOSSIBLE, IMPOSSIBLE], (len(values), 1))])
        )
        for name, own in values.items():
            low, high = again[name][-2:]
            likely &= np.abs(again[name][:-2] - own) <= _SAME * (np.abs(own) + high - low)
            likely &= np.abs(own - (low + high) / 2) <= (0.5 + _OUTERMOST) * (high - low)
        return likely

    def _alone(self, values: Values) -> Array:
        """Check and assemble the equations for one sample, and solve them in the fine space."""
        case, prepared = self._case, self._solver.prepared
        text = (
            "Some values lie outside their parameters' distributions. Each such sample is checked "
            "and solved alone, but the mesh and the steps were not chosen for it. Widen the "
            "distributions."
        )
        self._warn(Remark("outside-distributions", "parameters", text))
        laws = {
            n: Empirical(values[n.lower()], case.scope.nominal[n.lower()]) for n in self.parameters
        }
        try:
            held = case.replace(parameters=laws, sampling={"draws": None})
            tracer = replace(prepared.tracer, case=held, tolerance=_TOLERANCE)
            system = tracer.system(self._solver.system.scheme)
        except CaseError as error:  # Its own reason would speak of a distribution.
            said = ", ".join(f"{name} = {own[0]:g}" for name, own in values.items())
            raise CaseError(error.key, f"it is impossible at {said}. Change those.") from error
        paths = tracer(system, scheme=case.scheme, draws=system.noise.silent())
        return self._histories(paths.series[:, : len(case.output.probes)])[0]

    def _warn(self, *remarks: Remark) -> None:
        for text in (own.text for own in remarks if own.text not in self.warnings):
            self.warnings.append(text)
            warn(text)


def without_noise(case: Case) -> list[Remark]:
    """A warning that the case's noise is left out, if it has any."""
    text = "[noise] is left out here, since the probes must be a function of the parameters alone."
    return [] if case.noise is None else [Remark("noise-left-out", "noise", text)]


def _numbers(value: Any) -> Array:
    try:
        found = np.atleast_1d(np.array(value, float))
    except (TypeError, ValueError):
        found = np.array([np.nan])
    if found.ndim > 1 or not found.size or not np.isfinite(found).all():
        raise CaseError("", "must be a finite number, or a one-dimensional array of such numbers.")
    return found
