"""Convert a table's columns to the case's units, or tell the user that they are in others."""

import re
from dataclasses import dataclass

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.tables import ZERO_CELSIUS
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.tables.headings import TIME_NAME, Heading
from radheat_dolfinx.readers.tables.ordering import Columns
from radheat_dolfinx.remarks import Remark, Remarks

# A heading that matches these patterns is refused unless it is converted. Any other unit gets only
# a warning, because existing cases may allow for it in their expressions. So do not widen them.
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
_HEAT = re.compile(r"\b[kKMm]?[WJ]\b|cal|B[Tt][Uu]")

type _Pair = tuple[float, ...] | None


@dataclass(frozen=True)
class TableUnits:
    """The units of a table's two columns, set against those of the case.

    Attributes:
        columns: The table as it was read.
        celsius: Whether the case's temperatures are in Celsius, and not in kelvin.
    """

    columns: Columns
    celsius: bool

    def converted(self, remarks: Remarks) -> Array:
        """The table's values in SI and on the case's scale of temperature, (2, points)."""
        headings = self._headings()
        for heading in headings:
            if heading.unread:
                raise CaseError(
                    "convert",
                    f"{heading.unread!r} in the heading {heading.text!r} is not a known unit, or "
                    "can be read in two ways. Write the unit in brackets, as in (kW/m2), or give "
                    "scale and offset in place of convert.",
                )
        if not self.columns.stamped and not any(heading.unit for heading in headings):
            raise CaseError(
                "convert",
                "neither column has a unit in its heading. Add the units in brackets, as in "
                "Time (min), or give scale and offset in place of convert.",
            )
        factors, shifts = [*map(_factor, headings)], [*map(self._shift, headings)]
        for heading, factor, shift in zip(headings, factors, shifts, strict=True):
            if heading.text and heading.unit is None:
                remarks.note(
                    Remark(
                        "column-not-converted",
                        "",
                        f"The column {heading.text!r} has no unit, so it is not converted.",
                    )
                )
            elif (factor, shift) != (1, 0):
                steps = []
                if factor != 1:
                    steps.append(f"multiplied by {factor:.7g}")
                if shift != 0:
                    steps.append(f"shifted by {shift:.7g}")
                remarks.note(
                    Remark(
                        "column-converted",
                        "",
                        f"The column {heading.text!r} is {' and '.join(steps)}.",
                    )
                )
        return (self.columns.values.T * np.array(factors) + shifts).T

    def check(self, scale: _Pair, offset: _Pair, remarks: Remarks) -> None:
        """Refuse or warn of each column that is in other units, and that no key converts."""
        if self.columns.stamped and scale and scale[0] > 1:
            remarks.warn(
                Remark(
                    "clock-times-scaled",
                    "",
                    "The clock times are already seconds, and scale multiplies them by "
                    f"{scale[0]:g}. Set its first entry to 1, unless that is meant.",
                )
            )
        for index, heading in enumerate(self._headings()):
            is_scaled, is_shifted = _covers(scale, index, 1), _covers(offset, index, 0)
            plain_scale, plain_offset = self._plainly_needs(heading.nearest)
            if heading.unit is None:
                needs_scale, needs_offset = plain_scale, plain_offset
            else:
                needs_scale = not is_scaled and _factor(heading) != 1
                needs_offset = self._is_on_another_scale(heading)
            lacks_scale = needs_scale and not is_scaled
            lacks_offset = needs_offset and not is_shifted
            if (lacks_offset and plain_offset) or (lacks_scale and plain_scale):
                raise CaseError(
                    "scale" if lacks_scale else "offset",
                    f"the {self._advice(heading, scale, offset)}",
                )
            if lacks_scale or lacks_offset:
                remarks.warn(
                    Remark(
                        "column-in-other-units", "", f"The {self._advice(heading, scale, offset)}"
                    )
                )
            elif _may_be_a_unit(heading) and not is_scaled:
                remarks.warn(
                    Remark(
                        "column-unit-unknown",
                        "",
                        f"{heading.unread!r} in the heading {heading.text!r} is not a known unit, "
                        "so the column is taken as SI. Give scale, even if it is [1, 1].",
                    )
                )

    def _headings(self) -> list[Heading]:
        """The two headings. A column of time stamps has become seconds, so its own is blank."""
        first, second = self.columns.headings
        return [Heading() if self.columns.stamped else first, second]

    def _is_on_another_scale(self, heading: Heading) -> bool:
        """Whether a column holds temperatures whose zero is not the case's."""
        own = ("degC",) if self.celsius else ("K", "mK", "degR")
        return (
            heading.is_temperature and heading.unit is not None and heading.unit.symbol not in own
        )

    def _shift(self, heading: Heading) -> float:
        """The offset that brings a column of temperatures to the case's scale."""
        if heading.unit is None or not self._is_on_another_scale(heading):
            return 0.0
        return round(heading.unit.zero() - ZERO_CELSIUS * self.celsius, 12)

    def _plainly_needs(self, text: str) -> tuple[bool, bool]:
        """Whether a heading matches the patterns that call for a scale, and for an offset."""
        after_name = re.sub(r"^[^\s(\[,/_]*", "", text)
        other_zero = (_KELVIN if self.celsius else _CELSIUS).search(text)
        return (
            bool(_OTHER_SCALE.search(text) or _NOT_SI.search(after_name)),
            bool(other_zero) and not _HEAT.search(text),
        )

    def _advice(self, heading: Heading, scale: _Pair, offset: _Pair) -> str:
        """Say what is wrong with a column, and give the keys that convert both columns."""
        units = f"the case's units, which are SI and {'Celsius' if self.celsius else 'kelvin'}"
        keep = "To keep the numbers as they are, set scale = [1, 1] and offset = [0, 0]."
        if heading.unit is None:
            text = heading.text or heading.nearest
            return (
                f"column {text!r} may not be in {units}. Convert it with scale and offset. {keep}"
            )
        headings = self._headings()
        keys = [
            f"{key} = [{', '.join(f'{number:.10g}' for number in pair)}]"
            for key, pair, neutral in (
                ("scale", [*map(_factor, headings)], [1, 1]),
                ("offset", [*map(self._shift, headings)], [0, 0]),
            )
            if pair != neutral
        ]
        instead = " in place of scale and offset" if scale or offset else ""
        return (
            f"column {heading.text!r} is not in {units}. Set convert = true{instead}, or convert "
            f"it with scale and offset: {' and '.join(keys)}. {keep}"
        )


def _factor(heading: Heading) -> float:
    return heading.unit.factor() if heading.unit else 1.0


def _may_be_a_unit(heading: Heading) -> bool:
    """Whether a heading's unrecognised text is a compound, a power of ten, or a word for a time."""
    is_time = heading.unread.isalpha() and TIME_NAME.search(heading.name)
    return bool(is_time or re.search(r"(?<!\bS)/|10\W", heading.unread))


def _covers(pair: _Pair, index: int, neutral: float) -> bool:
    """Whether a scale or an offset changes this column, or says to leave both columns alone."""
    return pair is not None and (pair[index] != neutral or pair[1 - index] == neutral)
