"""Turn the fields of a case into histories, with what lies between the steps and the points."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.quadrature import Cells, Quadrature
from radheat_dolfinx.expressions.fields import Field
from radheat_dolfinx.loads.aliasing import range_between_steps
from radheat_dolfinx.loads.history import SeparatedField, Transform, factorised
from radheat_dolfinx.loads.pulses import StepRule, Traces, step_rule
from radheat_dolfinx.loads.subcell_sources import sharp_part
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_NET_MISS = 0.01  # of a load's heat: past this, the quadrature points do not stand for it
_MISPLACED = 0.05  # the same, for the sum of the cells' misses
_CELL_MISS = 0.5  # of the load's size, in any one cell; the edge of a step misses by less
_NARROW = 3.0  # a spot this far above the mean of every cell is not resolved
_NODAL_MISS = 0.25  # of what a temperature differs from its median by
_TRACES = 16  # points that stand for a field that is no product
_LOOKS = 4  # times, twice over, at which such a field is searched for spots

SPOT, UNCERTAIN_SPOT = "source-smaller-than-cells", "uncertain-source-smaller-than-cells"

type _Values = Callable[[Field, float], Array]


@dataclass(frozen=True)
class Sampler:
    """Evaluates fields at the steps. A load is never asked for at the start: it is 0 there.

    Attributes:
        scheme: The steps.
        remarks: Told of what the steps or the cells do not resolve.
        resolving: Whether to look between the steps and the points. Format 1 did not.
        traced: Each field that has been seen to vary in time, at a few points.
    """

    scheme: TimeScheme
    remarks: Remarks
    resolving: bool = True
    traced: list[Traces] = dataclasses.field(default_factory=list)

    @property
    def times(self) -> Array:
        """The start, and the end of each step."""
        return self.scheme.times

    def load(self, field: Field, quadrature: Quadrature, transform: Transform) -> SeparatedField:
        """The history of a linear `transform` of a heat load at the quadrature points."""

        def values(part: Field, time: float) -> Array:
            return self._integrable(part, time, quadrature)

        points = quadrature.points
        if field.varies_in_time and field.separated() is None:
            looks = self._looks(field, points)
            if all(np.array_equal(values(field, time), field(points, time)) for time in looks):
                return self._history(field, points, lambda f, t: transform(f(points, t)), True)
        return self._history(field, points, lambda f, t: transform(values(f, t)), True)

    def nodal(
        self, field: Field, points: Array, transform: Transform | None, heat: bool
    ) -> SeparatedField:
        """The history of a temperature at some points, or of any `transform` of it."""
        if transform is None:
            return self._history(field, points, lambda f, t: f(points, t), heat)
        return self._history(field, points, lambda f, t: transform(f(points, t)), heat, False)

    def check_nodes(self, field: Field, cells: Cells) -> None:
        """Warn if a temperature that is taken at the nodes has a spot between them."""
        if not self.resolving or not len(cells.nodes) or isinstance(field.value, float):
            return
        nodes, local = np.unique(cells.nodes, return_inverse=True)
        at_start = field.key == "problem.initial" or not field.varies_in_time
        for time in [0.0] if at_start else self._looks(field, cells.points[nodes]):
            values = field(cells.points[nodes], time)
            if (sharp := sharp_part(field, time, cells, np.ptp(values))) is None:
                continue
            middle, sizes = np.median(values), cells.sizes()
            seen = values[local.reshape(cells.nodes.shape)].mean(axis=1) - middle
            exact = seen.copy()
            exact[sharp.cells] = sharp.means - middle
            whole, miss = sizes @ np.abs(exact), abs(sizes @ (exact - seen))
            if miss > _NODAL_MISS * whole and miss > 1e-9 * abs(middle) * sizes.sum():
                self.remarks.warn(
                    f"The cells do not resolve {field.key}: between the nodes it has a spot, of "
                    f"which they miss or add {miss / max(whole, miss):.0%}. Use smaller cells."
                )
                return

    def _history(
        self, field: Field, points: Array, values: _Values, heat: bool, linear: bool = True
    ) -> SeparatedField:
        if not field.varies_in_time:
            return SeparatedField.constant(values(field, 0.0), len(self.times))
        if linear and (terms := field.separated()) is not None:
            shapes = np.column_stack([values(space, 0.0) for space, _ in terms])
            factors = np.column_stack([self._factor(time, heat) for _, time in terms])
            return SeparatedField(shapes, np.pad(factors, ((1, 0), (0, 0))))
        rule = self.rule(field, points, heat)
        steps = map(rule.of_step, range(len(self.times) - 1))
        return factorised(
            field.key, (np.sum([w * values(field, t) for t, w in own], axis=0) for own in steps)
        )

    def _factor(self, field: Field, heat: bool) -> Array:
        rule = self.rule(field, np.zeros((1, 1)), heat)
        return rule.weights @ field(np.zeros((len(rule.times), 1)), rule.times)

    def rule(self, field: Field, points: Array, heat: bool) -> StepRule:
        """How the steps take a field."""
        if not (self.resolving and field.varies_in_time and len(points)):
            return StepRule.at_ends(self.times)
        return step_rule(self.trace(field, points), self.scheme, self.remarks, heat)

    def trace(self, field: Field, points: Array) -> Traces:
        """Add a field to those that are `traced`."""
        self.traced.append(traces := Traces(field, self._telling(field, points)))
        return traces

    def extremes(self, field: Field, points: Array) -> Array:
        """About the least and the greatest value of a field at any time, between the steps too."""
        return range_between_steps(Traces(field, self._telling(field, points)), self.times)

    def warn_of_first_pulse(self, fields: Iterable[Field], points: Array, heat: bool) -> None:
        """Warn of the first of some samples of a field that the steps do not resolve, if any."""
        for field in fields:
            if any(
                field.key in said.text and "time.step" in said.text
                for said in self.remarks.warnings
            ):
                return
            step_rule(Traces(field, self._telling(field, points)), self.scheme, self.remarks, heat)

    def _telling(self, field: Field, points: Array) -> Array:
        """A few of the points, spread over where the field is strong."""
        if field.expression is not None and field.expression.variables == {"t"}:
            return points[:1]
        if field.expression is None:
            reach = np.max([np.abs(field(points, t)) for t in self._looks(field, points)], axis=0)
        else:
            bounds = field.bounds(points, points, 0.0, self.times[-1])
            reach = np.fmin(np.maximum(bounds.high, -bounds.low), 1e150)
        weights = np.cumsum(reach if reach.any() else np.ones(len(points)))
        shares = (np.arange(_TRACES) + np.random.RandomState(0).rand(_TRACES)) / _TRACES
        return points[np.union1d(np.searchsorted(weights, shares * weights[-1]), reach.argmax())]

    def _looks(self, field: Field, points: Array) -> list[float]:
        """A few times: evenly spaced ones, and ones at which the field may be strong."""
        later = self.times[1:]
        strong = later
        if field.expression is not None:
            bounds = field.bounds(points.min(axis=0), points.max(axis=0), later, later)
            reach = np.maximum(bounds.high, -bounds.low)
            strong = later[reach >= reach.max() / 2]
        chosen = [t[np.linspace(0, len(t) - 1, _LOOKS).astype(int)] for t in (later, strong)]
        return np.union1d(*chosen).tolist()

    def _integrable(self, field: Field, time: float, quadrature: Quadrature) -> Array:
        """Values at the quadrature points whose rule gives the field's own heat in each cell."""
        values, cells = field(quadrature.points, time), quadrature.cells
        size = np.abs(values).max(initial=0)
        if not self.resolving or (sharp := sharp_part(field, time, cells, size)) is None:
            return values
        values, sizes = values.reshape(len(cells.nodes), -1).copy(), cells.sizes()
        means = values.mean(axis=1)
        misses = sharp.means - means[sharp.cells]
        means[sharp.cells] = sharp.means
        whole, lost = sizes @ np.abs(means), sizes[sharp.cells] * misses
        if (
            abs(lost.sum()) > _NET_MISS * whole
            or np.abs(lost).sum() > _MISPLACED * whole
            or np.abs(misses).max() > _CELL_MISS * size
        ):
            values[sharp.cells] = sharp.values @ quadrature.shapes.T
            is_narrow = sharp.peak > _NARROW * np.abs(means).max() > 0
            if is_narrow and not self.remarks.has_warned(field.key, SPOT, UNCERTAIN_SPOT):
                text = (
                    f"{field.key} has a spot that is smaller than the cells. Its heat is put in, "
                    f"but spread to {np.abs(means).max() / sharp.peak:.1%} of its height, so the "
                    "temperature there comes out too low. Use smaller cells there."
                )
                self.remarks.warn(Remark(SPOT, field.key, text))
        return values.ravel()
