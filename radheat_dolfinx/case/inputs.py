"""The ``[parameters]`` and ``[tables]`` of a case."""

import keyword
import re
from collections.abc import Iterable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from radheat_dolfinx.case import values as v
from radheat_dolfinx.case.curves import Curve
from radheat_dolfinx.case.expression import RESERVED
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.guard import reading
from radheat_dolfinx.readers.tables.data_sheet import read_columns

_KEYS = {  # of each distribution: those that it needs, and those that it may have
    "normal": (("mean", "std"), ("low", "high")),
    "lognormal": (("mean", "std"), ()),
    "uniform": (("low", "high"), ()),
    "triangular": (("low", "mode", "high"), ()),
}
_CELSIUS = re.compile(
    r"[°º˚]\s?C\b|℃|\bdeg(?:rees?)?[ _.]?C\b|celsius|[(\[/,_ ]\s?C\s?[)\]]?$", re.I
)
_KELVIN = re.compile(r"[(\[/,_ ]\s?°?K\s?[)\]]?$|[Kk]elvin")
_OTHER_SCALE = re.compile(
    r"[°º˚]\s?[FR]\b|\bdeg(?:rees?)?[ _.]?[FR]\b|[Ff]ahrenheit|[(\[][FR][)\]]"
)
_NOT_SI = re.compile(
    r"(?<![A-Za-z])(?:[kKM]J|[kKMm]W|k?cal|B[Tt][Uu]|[cm]m|ft|lbm?"
    r"|g(?=\s?/|[ ·*.]?K|[ )\]]))(?![A-Za-z])"
    r"|(?<![A-Za-z])(?:[cm]mK|gK)|[(\[/, ](?:min|h|hr|hours?|ms)[)\]]?$"
)

_Number = Annotated[float | None, v.optional(v.number)]


class Distribution(v.Table):
    """The distribution of an uncertain parameter. All are independent.

    Attributes:
        distribution: ``"normal"``, ``"lognormal"``, ``"uniform"`` or ``"triangular"``.
        mean: Of a normal one before it is cut, or of a lognormal variable itself.
        std: Likewise.
        low: The least value; it cuts a normal one.
        high: The greatest.
        mode: Of a triangular one.
    """

    distribution: Annotated[str, PlainValidator(v.choice(*_KEYS))]
    mean: _Number = None
    std: Annotated[float | None, v.optional(v.positive)] = None
    low: _Number = None
    high: _Number = None
    mode: _Number = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed, optional = _KEYS[self.distribution]
        for key in ("mean", "std", "low", "high", "mode"):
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
        """It, as ``scipy.stats`` has it."""
        from scipy import stats

        mean, std, low, high, mode = (
            default if value is None else value
            for value, default in zip(
                (self.mean, self.std, self.low, self.high, self.mode),
                (0.0, 1.0, -np.inf, np.inf, 0.0),
                strict=True,
            )
        )
        if self.distribution == "lognormal":
            variance = np.log1p((std / mean) ** 2)
            return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))
        if self.distribution == "uniform":
            return stats.uniform(low, high - low)
        if self.distribution == "triangular":
            return stats.triang((mode - low) / (high - low), low, high - low)
        if self.low is None and self.high is None:
            return stats.norm(mean, std)
        return stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std)


def parameter(value: Any) -> Any:
    """A number, a Distribution, or a frozen one of ``scipy.stats``."""
    if isinstance(value, dict):
        return Distribution(**value)
    if isinstance(value, Distribution):
        return value
    try:
        if not hasattr(value, "ppf"):
            return v.number(value)
        if not hasattr(value, "dist") or not np.isfinite(value.ppf(0.5)):
            raise ValueError(
                "must be a frozen distribution of one variable, as stats.norm(0, 1) is."
            )
    except ValueError as error:
        raise CaseError("", str(error)) from None
    return value


def _points(value: Any) -> tuple[tuple[float, ...], ...]:
    if not v.is_list(value) or len(value) < 2:
        raise ValueError("must be a list of two or more pairs, as in [[0, 0], [60, 1]].")
    return tuple(v.several(v.number, 2)(pair) for pair in value)


class Table(v.Table):
    """A function of one variable that any expression may call. Past its ends it holds their values.

    Attributes:
        points: Pairs of argument and value. An argument that comes twice is a jump.
        file: In place of `points`: a text file or a workbook.
        columns: Its two columns, by heading or from 1.
        sheet: A workbook's sheet, by name or from 1.
        block: Which of several tables in the file, from 1.
        decimal: The decimal mark, where the file leaves it open.
        scale: Factors on the two columns.
        offset: What is then added to them.
        interpolation: ``"linear"``, or ``"step"``, which holds each value until the next.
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
    scale: Annotated[tuple[float, ...] | None, v.optional(v.several(v.number, 2))] = None
    offset: Annotated[tuple[float, ...] | None, v.optional(v.several(v.number, 2))] = None
    interpolation: Annotated[str, PlainValidator(v.choice("linear", "step"))] = "linear"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.points is None) == (self.file is None):
            raise CaseError("points", "give either points or file, and not both.")
        for key in ("sheet", "block", "decimal") if self.file is None else ():
            if getattr(self, key) is not None:
                raise CaseError(key, "it is for a file. Remove it.")
        if self.scale is not None and self.scale[0] <= 0:
            raise CaseError("scale", "its first entry must be above 0.")
        return self

    def curve(self, name: str, celsius: bool) -> Curve:
        """The function, for a case that is in `celsius` or in kelvin."""
        if self.file is None:
            values = np.array(self.points).T
            values = values[:, :: 1 if values[0, 0] <= values[0, -1] else -1]
        else:
            with reading(self.file):
                found = read_columns(self.file, self.columns, self.sheet, self.block, self.decimal)
                self._require_units(found.headings, celsius)
            values = found.values
        knots, values = (values.T * (self.scale or 1) + (self.offset or 0)).T
        steps = np.diff(knots)
        if steps.min() < 0 or not steps.any() or ((steps[1:] == 0) & (steps[:-1] == 0)).any():
            raise CaseError(
                "points" if self.file is None else "columns",
                "the first column must rise or fall, with no value more than twice. Put it first, "
                "and in order.",
            )
        return (Curve.stepped if self.interpolation == "step" else Curve)(name, knots, values)

    def _require_units(self, headings: tuple[str, str], celsius: bool) -> None:
        """Refuse a column that is headed with other units than the case's, and not converted."""
        for index, heading in enumerate(headings):
            # A degree in a compound unit, as in W/(m °C), is as large as a kelvin.
            alone = not re.search(r"\b[kKMm]?[WJ]\b|cal|B[Tt][Uu]", heading)
            other = alone and (_KELVIN if celsius else _CELSIUS).search(heading)
            shift = f"{-273.15 if celsius else 273.15:g}"
            fix = "offset = " + (f"[0, {shift}]" if index else f"[{shift}, 0]")
            given = [
                pair and (pair[index] != same or pair[1 - index] == same)
                for pair, same in ((self.scale, 1), (self.offset, 0))
            ]
            unit = re.sub(r"^[^\s(\[,/_]*", "", heading)  # past the column's own name
            foreign = _OTHER_SCALE.search(heading) or _NOT_SI.search(unit)
            if (other and not given[1]) or (foreign and not given[0]):
                raise CaseError(
                    "offset" if other else "scale",
                    f"the column {heading!r} is not in the case's units, which are SI and "
                    f"{'Celsius' if celsius else 'kelvin'}. Convert it with scale and offset: "
                    f"{fix if other else 'scale = [1, 1000]'}; scale = [1, 1] and offset = [0, 0] "
                    "keep it as it is.",
                )


def check_names(names: Iterable[tuple[str, str]]) -> None:
    """Refuse the names, each with its table's key, that an expression could not tell apart."""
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
