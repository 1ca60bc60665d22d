"""The names of a case: its constants, its uncertain parameters and its tables."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.expressions.curves import Curve, PythonCall
from radheat_dolfinx.expressions.expression import Expression, Names, parse
from radheat_dolfinx.remarks import Remarks

IMPOSSIBLE = 6.0
"""Beyond this many standard deviations lies a chance of only 1e-9."""

_FARTHEST = 8.0  # With this score, a bounded distribution gives its bound to the last digit.

type Values = dict[str, Array]
"""Each uncertain parameter in some samples, (samples,), by its name in lower case."""


@dataclass(frozen=True)
class Scope:
    """The parameters and tables that the expressions of a case may name, all in lower case.

    Attributes:
        constants: The parameters that are numbers.
        uncertain: The SciPy distribution of each uncertain parameter, in the case's order.
        tables: The function that interpolates each table.
        derived: The parameters that are expressions in the uncertain ones.
        place: What x stands for, if uncertain thicknesses move the points of the mesh.
        drawn: The uncertain parameters that each sample takes from one row of a file. Each has an
            `Empirical` distribution.
        from_file: Those, and the parameters that have one value in all the file's rows.
        remarks: The remarks on how that file was read.
    """

    constants: dict[str, float]
    uncertain: dict[str, Any]
    tables: dict[str, Curve]
    derived: dict[str, Expression] = field(default_factory=dict)
    place: Expression | None = None
    drawn: tuple[str, ...] = ()
    from_file: tuple[str, ...] = ()
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def rows(self) -> dict[int, Array]:
        """The score of each row of the file, by the index of each `drawn` parameter."""
        laws = enumerate(self.uncertain.items())
        return {index: law.scores for index, (name, law) in laws if name in self.drawn}

    def against_tails(self, law: Expression) -> str:
        """The sentence that tells how to keep a law's uncertain parameters from extreme values."""
        names = sorted(law.variables & self.uncertain.keys())
        if drawn := [name for name in names if name in self.drawn]:
            return f"Look for an impossible value of {', '.join(drawn)} in the file sampling.draws."
        return (
            f"Cut the distribution of {', '.join(names)} with low or high, or take another "
            "distribution."
        )

    @cached_property
    def nominal(self) -> dict[str, float]:
        """The mean of each uncertain parameter, or its median if the mean is not finite."""
        means = {name: float(law.mean()) for name, law in self.uncertain.items()}
        return {
            n: m if np.isfinite(m) else float(self.uncertain[n].median()) for n, m in means.items()
        }

    def table_remarks(self) -> Remarks:
        """A new collection of the remarks on how the tables were read, each under its key."""
        remarks = Remarks()
        remarks.add(self.remarks)
        for curve in self.tables.values():
            key = f"tables.{curve.name}"
            remarks.add(curve.remarks.under(key, f"{key}: "))
        return remarks

    def bound(self, value: Any, variables: str = "xyzt") -> Any:
        """Bind a key's value: parse a text, with the constants and the tables put in.

        A text with no variable left becomes a number. Any value that is not a text is returned as
        it is.
        """
        if not isinstance(value, str):
            return value
        names = {name: Expression(number) for name, number in self.constants.items()}
        names |= {name: Expression(name) for name in self.uncertain} | self.derived
        found = parse(value, Names(variables, names, self.tables))
        if self.place is not None:
            found = found.given({"x": self.place})
        return found if found.variables else float(found({}))

    def law(self, value: Any, variables: str) -> Any:
        """Bind a property's value. A Python function of T or t becomes an `Expression` too."""
        if callable(value):
            call = PythonCall.of_property(value)
            if "T" in call.arguments or "t" in call.arguments:
                return as_expression(call)
        return self.bound(value, variables)

    def is_uncertain(self, value: Any) -> bool:
        """Whether a bound value names an uncertain parameter."""
        return isinstance(value, Expression) and not value.variables.isdisjoint(self.uncertain)

    def functions_in(self, value: Any) -> Iterator[Expression]:
        """The subexpressions of a bound value that are nonlinear in uncertain parameters alone."""
        if isinstance(value, tuple):
            for entry in value:
                yield from self.functions_in(entry)
        elif self.is_uncertain(value) and value.parts:
            if value.head not in ("+", "*", "/") and value.variables <= self.uncertain.keys():
                yield value
            else:
                yield from self.functions_in(value.parts)

    def at_nominal(self, value: Any) -> Any:
        """A bound value with the uncertain parameters at their nominal values."""
        return value.given(self.nominal) if isinstance(value, Expression) else value

    def values(self, scores: Array) -> Values:
        """The parameters with these standard normal scores, (parameters, samples)."""
        from scipy.special import ndtr

        # A batch's values are asked for several times in a row, and SciPy's quantiles are slow.
        if (key := np.asarray(scores, float).tobytes()) not in self._latest:
            self._latest.clear()
            self._latest[key] = {
                name: np.where(z < 0, law.ppf(ndtr(z)), law.isf(ndtr(-z)))
                for (name, law), z in zip(self.uncertain.items(), scores, strict=True)
            }
        shape = np.shape(scores)[1:]
        return {name: own.reshape(shape).copy() for name, own in self._latest[key].items()}

    @cached_property
    def _latest(self) -> dict[bytes, Values]:
        return {}

    def scores(self, values: Values) -> Array:
        """The inverse of `values`. A value that its distribution never takes may have any score."""
        from scipy.special import ndtri

        found = []
        for name, law in self.uncertain.items():
            below, above = law.cdf(values[name]), law.sf(values[name])
            found.append(np.where(below < above, ndtri(below), -ndtri(above)))
        return np.clip(found, -_FARTHEST, _FARTHEST)

    def spread(self, reach: float) -> Values:
        """Samples of the parameters whose normal scores lie at the distance `reach` from 0.

        The first sample is the median. The others lie in both senses along each axis, along the
        diagonals of each pair of axes, and in 100 fixed random directions if there are several
        parameters.
        """
        if reach not in self._spreads:
            self._spreads[reach] = self.values(reach * self._directions()) if self.uncertain else {}
        return {name: values.copy() for name, values in self._spreads[reach].items()}

    @cached_property
    def _spreads(self) -> dict[float, Values]:
        """The results of `spread` so far, which are kept since SciPy's quantiles are slow."""
        return {}

    def _directions(self) -> Array:
        count = len(self.uncertain)
        random = np.random.RandomState(0).standard_normal((count, 100 if count > 1 else 0))
        pairs = [
            np.eye(count)[a] + s * np.eye(count)[b]
            for a in range(count)
            for b in range(a)
            for s in (1, -1)
        ]
        directions = np.column_stack([np.eye(count), random, *pairs])
        directions /= np.linalg.norm(directions, axis=0)
        return np.hstack([0 * directions[:, :1], directions, -directions])


def as_expression(call: PythonCall) -> Expression:
    """The expression that calls a Python function on the variables that it takes."""
    letters = "".join("xyz" if name == "x" else name for name in call.arguments)
    return Expression(call, tuple(map(Expression, letters)))
