"""Discretise the fields of a case in time and space, without missing pulses or small sources."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.assembly.quadrature import Cells, Quadrature
from radheat_dolfinx.expressions.fields import Field
from radheat_dolfinx.loads.aliasing import range_between_steps
from radheat_dolfinx.loads.history import SeparatedField, Transform, factorised
from radheat_dolfinx.loads.pulses import STEPS_MISS_LOAD, StepRule, Traces, step_rule
from radheat_dolfinx.loads.subcell_sources import sharp_part
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

# Cells are integrated adaptively if the quadrature points miss this fraction of a load's heat,
_NET_MISS = 0.01
_MISPLACED = 0.05  # or if the cells' absolute errors add up to this fraction of that heat,
# or if one cell's mean is off by this fraction of the load's magnitude, which is more than a sharp
# edge causes.
_CELL_MISS = 0.5
_NARROW = 3.0  # A source that peaks at this many times the largest mean of a cell gets a warning.
# A temperature gets a warning if the nodes miss this fraction of its deviation from its median.
_NODAL_MISS = 0.25
_TRACES = 16  # A field that is no product of space and time is followed at this many points.
_LOOKS = 4  # Such a field is searched for sub-cell sources at twice this many times.

SUBCELL_SOURCE = "source-smaller-than-cells"
UNCERTAIN_SUBCELL_SOURCE = "uncertain-source-smaller-than-cells"

type _Values = Callable[[Field, float], Array]


@dataclass(frozen=True)
class Sampler:
    """Evaluates fields on the time steps. A load that varies in time is taken as 0 at t = 0.

    Attributes:
        scheme: The time steps.
        remarks: Receives the warnings about what the steps or the cells do not resolve.
        resolving: Whether to look between the steps and between the quadrature points. Results of
            format 1 were computed without that.
        traced: Every field seen so far that varies in time, at a few points of the body.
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
        """A linear `transform` of a heat load's values at the quadrature points, at each time."""

        def values(part: Field, time: float) -> Array:
            return self._integrable(part, time, quadrature)

        points = quadrature.points
        if field.varies_in_time and field.separated() is None:
            times = self._search_times(field, points)
            if all(np.array_equal(values(field, time), field(points, time)) for time in times):
                return self._history(field, points, lambda f, t: transform(f(points, t)), True)
        return self._history(field, points, lambda f, t: transform(values(f, t)), True)

    def nodal(
        self, field: Field, points: Array, transform: Transform | None, heat: bool
    ) -> SeparatedField:
        """A temperature at some points, or any `transform` of that temperature, at each time.

        With `heat`, the result acts as a heat load, so a step may take its mean.
        """
        if transform is None:
            return self._history(field, points, lambda f, t: f(points, t), heat)
        return self._history(field, points, lambda f, t: transform(f(points, t)), heat, False)

    def check_nodes(self, field: Field, cells: Cells) -> None:
        """Warn if a temperature that is taken at the nodes has a hot or cold spot between them."""
        if not self.resolving or not len(cells.nodes) or isinstance(field.value, float):
            return
        nodes, local = np.unique(cells.nodes, return_inverse=True)
        at_start = field.key == "problem.initial" or not field.varies_in_time
        for time in [0.0] if at_start else self._search_times(field, cells.points[nodes]):
            values = field(cells.points[nodes], time)
            if (sharp := sharp_part(field, time, cells, np.ptp(values))) is None:
                continue
            middle, sizes = np.median(values), cells.sizes()
            seen = values[local.reshape(cells.nodes.shape)].mean(axis=1) - middle
            exact = seen.copy()
            exact[sharp.cells] = sharp.means - middle
            whole, miss = sizes @ np.abs(exact), abs(sizes @ (exact - seen))
            if miss > _NODAL_MISS * whole and miss > 1e-9 * abs(middle) * sizes.sum():
                text = (
                    f"The cells do not resolve {field.key}: between the nodes it has a spot, of "
                    f"which they miss or add {miss / max(whole, miss):.0%}. Use smaller cells."
                )
                self.remarks.warn(Remark("cells-miss-temperature", field.key, text))
                return

    def _history(
        self, field: Field, points: Array, values: _Values, heat: bool, linear: bool = True
    ) -> SeparatedField:
        """The separated representation of `values`, which need not be `linear` in the field."""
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
        """The value that each step takes of a function of the time alone, (steps,)."""
        rule = self.rule(field, np.zeros((1, 1)), heat)
        return rule.weights @ field(np.zeros((len(rule.times), 1)), rule.times)

    def rule(self, field: Field, points: Array, heat: bool) -> StepRule:
        """The rule by which the steps take a field. See `step_rule`."""
        if not (self.resolving and field.varies_in_time and len(points)):
            return StepRule.at_ends(self.times)
        return step_rule(self.trace(field, points, heat), self.scheme, self.remarks)

    def trace(self, field: Field, points: Array, heat: bool) -> Traces:
        """Follow a field at a few of the points, and add those traces to `traced`."""
        self.traced.append(traces := Traces(field, self._trace_points(field, points), heat))
        return traces

    def extremes(self, field: Field, points: Array) -> Array:
        """About the least and the greatest value of a field at any time, between the steps too."""
        return range_between_steps(Traces(field, self._trace_points(field, points)), self.times)

    def warn_of_first_pulse(self, fields: Iterable[Field], points: Array, heat: bool) -> None:
        """Check samples of one key's field in turn, and warn of the first that the steps miss."""
        for field in fields:
            if self.remarks.has_warned(field.key, STEPS_MISS_LOAD):
                return
            traces = Traces(field, self._trace_points(field, points), heat)
            step_rule(traces, self.scheme, self.remarks)

    def _trace_points(self, field: Field, points: Array) -> Array:
        """A few of the points, spread over where the field is strong."""
        if field.expression is not None and field.expression.variables == {"t"}:
            return points[:1]
        if field.expression is None:
            reach = np.max(
                [np.abs(field(points, t)) for t in self._search_times(field, points)], axis=0
            )
        else:
            bounds = field.bounds(points, points, 0.0, self.times[-1])
            reach = np.fmin(np.maximum(bounds.high, -bounds.low), 1e150)
        weights = np.cumsum(reach if reach.any() else np.ones(len(points)))
        shares = (np.arange(_TRACES) + np.random.RandomState(0).rand(_TRACES)) / _TRACES
        return points[np.union1d(np.searchsorted(weights, shares * weights[-1]), reach.argmax())]

    def _search_times(self, field: Field, points: Array) -> list[float]:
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
        """The field at the quadrature points, corrected so that each cell gets its true heat."""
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
            self._warn_if_narrow(field.key, sharp.peak, np.abs(means).max())
        return values.ravel()

    def _warn_if_narrow(self, key: str, peak: float, largest_mean: float) -> None:
        has_warned = self.remarks.has_warned(key, SUBCELL_SOURCE, UNCERTAIN_SUBCELL_SOURCE)
        if peak > _NARROW * largest_mean > 0 and not has_warned:
            text = (
                f"{key} has a spot that is smaller than the cells. Its heat is put in, but spread "
                f"to {largest_mean / peak:.1%} of its height, so the temperature there comes out "
                "too low. Use smaller cells there."
            )
            self.remarks.warn(Remark(SUBCELL_SOURCE, key, text))
