"""The ``[parameters]`` and ``[tables]`` of a case."""

import keyword
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case import values as v
from radheat_dolfinx.case.table_units import TableUnits
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.curves import Curve
from radheat_dolfinx.expressions.expression import RESERVED
from radheat_dolfinx.readers.guard import reading
from radheat_dolfinx.readers.tables.data_sheet import SheetKeys, read_columns
from radheat_dolfinx.remarks import Remark, Remarks

# For each distribution: the keys that it requires, and the keys that are optional.
_KEYS = {
    "normal": (("mean", "std"), ("low", "high")),
    "lognormal": (("mean", "std"), ()),
    "uniform": (("low", "high"), ()),
    "triangular": (("low", "mode", "high"), ()),
    "weibull": (("shape", "scale"), ()),
}
_FILE_KEYS = ("sheet", "block", "decimal", "layout", "clock", "convert")

_Number = Annotated[float | None, v.optional(v.number)]


class Distribution(v.Table):
    """The probability distribution of an uncertain parameter.

    All parameters are independent of each other. The numbers are in the parameter's own unit.

    Attributes:
        distribution: The kind. ``"normal"`` takes `mean` and `std`, and optionally `low` and
            `high`. ``"lognormal"`` takes `mean` and `std`. ``"uniform"`` takes `low` and `high`.
            ``"triangular"`` takes `low`, `mode` and `high`. ``"weibull"`` takes `shape` and
            `scale`.
        mean: The mean of a normal distribution before it is truncated, or the mean of a lognormal
            variable itself (not of its logarithm).
        std: The standard deviation, in the same sense as `mean`.
        low: The least value. A normal distribution is truncated there.
        high: The greatest value. A normal distribution is truncated there.
        mode: The likeliest value of a triangular distribution.
        shape: The exponent k of a Weibull distribution, whose chance above x is exp(−(x/λ)^k).
        scale: Its scale λ.
    """

    distribution: Annotated[str, PlainValidator(v.choice(*_KEYS))]
    mean: _Number = None
    std: Annotated[float | None, v.optional(v.positive)] = None
    low: _Number = None
    high: _Number = None
    mode: _Number = None
    shape: Annotated[float | None, v.optional(v.positive)] = None
    scale: Annotated[float | None, v.optional(v.positive)] = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed, optional = _KEYS[self.distribution]
        for key in ("mean", "std", "low", "high", "mode", "shape", "scale"):
            given = getattr(self, key) is not None
            if given != (key in needed) and key not in optional:
                takes = f"a {self.distribution} one takes {', '.join(needed + optional)}"
                raise CaseError(key, f"{takes}. {'Remove' if given else 'Add'} it.")
        if self.low is not None and self.high is not None:
            if self.low >= self.high:
                raise CaseError("high", "must be above low.")
            if self.mode is not None and not self.low <= self.mode <= self.high:
                raise CaseError("mode", "must lie from low to high.")
        if self.distribution == "lognormal" and (self.mean or 0) <= 0:
            raise CaseError("mean", "must be above 0: it is that of the variable, not of its log.")
        return self

    def frozen(self) -> Any:
        """This distribution as a frozen distribution of ``scipy.stats``."""
        from scipy import stats

        mean = 0.0 if self.mean is None else self.mean
        std = 1.0 if self.std is None else self.std
        low = -np.inf if self.low is None else self.low
        high = np.inf if self.high is None else self.high
        mode = 0.0 if self.mode is None else self.mode
        if self.distribution == "lognormal":
            variance = np.log1p((std / mean) ** 2)
            return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))
        if self.distribution == "weibull":
            return stats.weibull_min(self.shape, scale=self.scale)
        if self.distribution == "uniform":
            return stats.uniform(low, high - low)
        if self.distribution == "triangular":
            return stats.triang((mode - low) / (high - low), low, high - low)
        if self.low is None and self.high is None:
            return stats.norm(mean, std)
        return stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std)


def parameter(value: Any) -> Any:
    """Check a parameter: a number, an expression, a Distribution, or a frozen one of SciPy."""
    if isinstance(value, dict):
        _refuse_names(value)
        return Distribution(**value)
    if isinstance(value, Distribution):
        return value
    try:
        if not hasattr(value, "ppf"):
            found = v.derived()(value)
            return found.text if isinstance(found, v.Derived) else found
        if not hasattr(value, "dist") or not np.isfinite(value.ppf(0.5)):
            raise ValueError(
                "must be a frozen distribution of one variable, as stats.norm(0, 1) is."
            )
    except ValueError as error:
        raise CaseError("", str(error)) from None
    return value


def _refuse_names(distribution: dict[str, Any]) -> None:
    """Refuse a distribution whose numbers are expressions in parameters, and name the remedy."""
    for key, entry in distribution.items():
        with suppress(ValueError):  # The table itself reports any other fault.
            if key.lower() != "distribution" and isinstance(v.derived()(entry), v.Derived):
                raise CaseError(
                    key,
                    f"must be a number, not {entry[:60]!r}: a distribution cannot use parameters. "
                    'Derive the parameter from an uncertain one, as in k = "nominal * scatter".',
                )


def _points(value: Any, fewest: int = 2) -> tuple[tuple[float, ...], ...]:
    if not v.is_list(value) or len(value) < fewest:
        raise ValueError("must be a list of two or more pairs, as in [[0, 0], [60, 1]].")
    return tuple(v.several(v.number, 2)(pair) for pair in value)


class Table(v.Table):
    """A tabulated function of one variable, which any expression may call by its name.

    Give either `points` or `file`. Outside its range of arguments, the table holds its end values.

    Attributes:
        points: Pairs of argument and value, as in ``[[0, 0], [60, 1]]``. An argument that comes
            twice makes a jump.
        file: A text file or a workbook, as a logger or a spreadsheet saved it.
        columns: The file's columns of the argument and the value, each by its heading or by its
            number from 1. The default is ``(1, 2)``.
        sheet: A workbook's sheet, by name or by number from 1. It is needed if several are filled.
        block: Which of several tables in the file to read, counted from 1.
        decimal: The decimal mark, ``"."`` or ``","``. By default it is found from the numbers.
        layout: ``"columns"`` if each line is a point, or ``"rows"`` if each line is a quantity. By
            default each line is a point, and a file that looks otherwise is refused.
        clock: Whether a time in two parts, such as 12:30, means ``"h:m"`` or ``"m:s"``. Dates and
            clock times become seconds since the earliest row.
        convert: Whether to convert both columns from the units in their headings to SI, and
            temperatures to the case's scale. It excludes `scale` and `offset`, and is false by
            default.
        scale: The factors by which the two columns are multiplied; ``(1, 1)`` by default.
        offset: The numbers that are then added to the two columns; ``(0, 0)`` by default.
        interpolation: ``"linear"`` (the default), or ``"step"``, which holds each value until the
            next argument.
    """

    points: Annotated[tuple[tuple[float, ...], ...] | None, v.optional(_points)] = None
    file: v.OptionalPath = None
    columns: Annotated[tuple[str | int, ...], PlainValidator(v.several(v.name_or_number, 2))] = (
        1,
        2,
    )
    sheet: Annotated[str | int | None, v.optional(v.name_or_number)] = None
    block: Annotated[int | None, v.optional(v.whole(1))] = None
    decimal: Annotated[str | None, v.optional(v.choice(".", ","))] = None
    layout: Annotated[str | None, v.optional(v.choice("columns", "rows"))] = None
    clock: Annotated[str | None, v.optional(v.choice("h:m", "m:s"))] = None
    convert: v.Flag = False
    scale: Annotated[tuple[float, ...] | None, v.optional(v.several(v.number, 2))] = None
    offset: Annotated[tuple[float, ...] | None, v.optional(v.several(v.number, 2))] = None
    interpolation: Annotated[str, PlainValidator(v.choice("linear", "step"))] = "linear"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.points is None) == (self.file is None):
            raise CaseError("points", "give either points or file, and not both.")
        for key in _FILE_KEYS if self.file is None else ():
            if getattr(self, key):
                raise CaseError(key, "this key is for a table in a file. Remove it.")
        if self.convert and (self.scale or self.offset):
            raise CaseError(
                "convert", "it takes the place of scale and offset. Remove either it or them."
            )
        if self.scale is not None and self.scale[0] <= 0:
            raise CaseError("scale", "its first entry must be above 0.")
        return self

    def curve(self, name: str, celsius: bool) -> Curve:
        """The function that the table defines, with the remarks on how its file was read.

        Args:
            name: The table's name in the case.
            celsius: Whether the case's temperatures are in Celsius, and not in kelvin.
        """
        remarks = Remarks()
        knots, values = self._columns(celsius, remarks)
        steps = np.diff(knots)
        if steps.min() < 0 or not steps.any() or ((steps[1:] == 0) & (steps[:-1] == 0)).any():
            raise CaseError(
                "points" if self.file is None else "columns",
                "the first column must rise or fall, with no value more than twice. Put it first, "
                "and in order.",
            )
        curve = (Curve.stepped if self.interpolation == "step" else Curve)(name, knots, values)
        return replace(curve, remarks=remarks)

    def _columns(self, celsius: bool, remarks: Remarks) -> Array:
        """The arguments and the values, (2, points)."""
        if self.file is None:
            values = np.array(self.points).T
            if values[0, 0] > values[0, -1]:
                values = values[:, ::-1]
        else:
            with reading(self.file):
                values = self._read(self.file, celsius, remarks)
        return (values.T * (self.scale or 1) + (self.offset or 0)).T

    def _read(self, file: Path, celsius: bool, remarks: Remarks) -> Array:
        """The file's arguments and values, (2, points), before any scale and offset."""
        keys = SheetKeys(
            self.columns, self.sheet, self.block, self.decimal, self.layout, self.clock
        )
        found = read_columns(file, keys, remarks, is_function=not isinstance(self, Measurement))
        units = TableUnits(found, celsius)
        if self.convert:
            return units.converted(remarks)
        units.check(self.scale, self.offset, remarks)
        return found.values


class Measurement(Table):
    """The measured history of a probe: times in s, and readings in the probe's own unit.

    It takes the keys of a `Table`. In a steady case the times are not used, and each row is a
    reading of the steady value.

    Attributes:
        points: Pairs of time and reading. One pair is enough.
        uncertainty: The standard deviation of a reading's error, in degrees or in the unit of a
            heat flow. By default it is found from the misfit alone.
    """

    points: Annotated[
        tuple[tuple[float, ...], ...] | None, v.optional(partial(_points, fewest=1))
    ] = None
    uncertainty: Annotated[float | None, v.optional(v.positive)] = None

    def _readings(self, end: float | None, celsius: bool, remarks: Remarks) -> Array:
        """The times and the readings within a run that has this `end`, in order, (2, readings)."""
        found = self._columns(celsius, remarks)
        found = found[:, np.argsort(found[0], kind="stable")]
        if end is None:
            return found * [[0], [1]]
        inside = (found[0] >= 0) & (found[0] <= end * (1 + 1e-9))
        if not inside.any():
            raise CaseError(
                "",
                f"its times run from {found[0, 0]:.12g} to {found[0, -1]:.12g}, and none lies "
                "between 0 and time.end. Shift them with offset, or change time.end.",
            )
        if not inside.all():
            text = f"{np.sum(~inside):,} of its readings lie outside the run, and are left out."
            remarks.note(Remark("readings-left-out", "", text))
        return found[:, inside]


def check_names(names: Iterable[tuple[str, str]]) -> None:
    """Refuse names that expressions cannot use. Each pair is a table's key and a name."""
    seen: set[str] = set()
    for table, name in names:
        word = name.lower()
        if not word.isidentifier() or (keyword.iskeyword(word) and word != "lambda"):
            fault = "an expression cannot spell it. Use letters, digits and _"
        elif word in RESERVED:
            fault = "the name is reserved. Choose another"
        elif word in seen:
            fault = "another parameter or table has this name, but for its case. Rename one"
        else:
            seen.add(word)
            continue
        raise CaseError(f"{table}.{name}", f"{fault}.")
