"""Parse a unit as engineers write it, and convert it to SI with Pint.

Pint's own grammar would misread most headings: it takes W/m K for W·K/m, W/mK for watts per
millikelvin, and C and F for coulombs and farads. It also finds units in words such as "rms". So a
unit is first spelt out here as a product of powers of Pint's units. Pint takes a few tenths of a
second to start, and is imported only when a factor is needed.
"""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

TIMES = frozenset({"ns", "us", "ms", "s", "min", "h", "day", "week", "month", "year"})
LENGTHS = frozenset({"nm", "um", "mm", "cm", "m", "km", "in", "ft"})
TEMPERATURES = frozenset({"K", "mK", "degC", "degF", "degR"})
_MASSES = frozenset({"mg", "g", "kg", "Mg", "lb"})
_ENERGIES = frozenset({"mJ", "J", "kJ", "MJ", "GJ", "Wh", "kWh", "cal", "kcal", "Btu", "kBtu"})
_HEATS = _ENERGIES | {"uW", "mW", "W", "kW", "MW", "GW"}
_PRESSURES = frozenset({"Pa", "hPa", "kPa", "MPa", "GPa", "bar", "mbar", "atm", "psi", "torr"})
_OTHERS = frozenset({"V", "mV", "uV", "mA", "mol", "kmol", "cc"})
_SYMBOLS = TIMES | LENGTHS | TEMPERATURES | _MASSES | _HEATS | _PRESSURES | _OTHERS
_SI = frozenset({"s", "m", "kg", "K", "degC", "J", "W", "Pa", "V", "mol"})
_SPELLINGS = {  # Other ways to write a symbol, in any letter case.
    "s": "s|secs?|seconds?|sek|sekunden?|secondes",
    "ms": "msecs?|millis|milliseconds?",
    "us": "usecs?|microseconds?",
    "min": "mins?|minutes?|minuten",
    "h": "h|hrs?|hours?|stunden?|heures?",
    "day": "d|days?|tage?|jours?",
    "week": "wks?|weeks?",
    "month": "months?",
    "year": "yrs?|years?",
    "K": "°?k|kelvins?",
    "mK": "millikelvins?",
    "degC": "°?c|celsius|centigrade",
    "degF": "°?f|fahrenheit",
    "degR": "°?r|rankine",
    "m": "m|met(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
    "um": "microns?",
    "in": "in|inch(?:es)?",
    "ft": "ft|foot|feet",
    "g": "g|gm|grams?",
    "kg": "kg|kilograms?",
    "lb": "lb[ms]?|pounds?",
    "J": "j|joules?",
    "kJ": "kj|kilojoules?",
    "W": "w|watts?",
    "kW": "kw|kilowatts?",
    "cal": "cal|calories?",
    "kcal": "kcal",
    "Btu": "btus?",
    "Pa": "pa|pascals?",
    "kPa": "kpa",
    "psi": "psia?",
    "torr": "torr",
    "V": "volts?",
    "percent": "%|percent|pct",
}
_SPELLING = re.compile("|".join(f"(?P<_{s}>{p})" for s, p in _SPELLINGS.items()), re.IGNORECASE)
# TS and RN stand in the units line of a Campbell logger, for its time stamp and record number.
_NO_UNIT = re.compile(r"(?i)[-–—]+|1|none|unitless|dimensionless|TS|RN")
# A degree of temperature in its many spellings, including wrongly decoded degree signs.
_DEGREE = re.compile(
    r"(?:Â?[°º˚\ufffd]\s?|(?i:deg(?:rees?)?)[ _.]*|\bo|^[*?'])"
    r"(?i:(c)(?:elsius)?|(f)(?:ahrenheit)?|(k)(?:elvin)?|(r)(?:ankine)?)(?![a-z])"
)
_POWER_OF_TEN = re.compile(r"[x×*]? ?(?:10\^\(?([-+]?\d+)\)?|10(-\d+)|1[eE]([-+]?\d+))[ *·x×]*")
# A symbol or a closing bracket with its power; or an opening bracket, a slash or a times sign.
_TOKEN = re.compile(r"(°?[A-Za-z]+|%|\))(?:\^\(([-+]?\d)\)|\^?([-+]?\d))?|[(/]|[ *·⋅∙•.×_-]")

type _Powers = list[tuple[str, int]]


@dataclass(frozen=True)
class Unit:
    """A unit from a heading.

    Attributes:
        text: The unit as it is written.
        powers: Pint's symbols, each with its exponent. There are none for a pure number.
        multiplier: A power of ten that is written before the symbols.
    """

    text: str
    powers: tuple[tuple[str, int], ...] = ()
    multiplier: float = 1.0

    @property
    def symbol(self) -> str | None:
        """The unit's symbol, if the unit is not a compound or a power."""
        is_single = len(self.powers) == 1 and self.powers[0][1] == 1
        return self.powers[0][0] if is_single else None

    def factor(self) -> float:
        """The size of the unit in SI. A degree counts as a difference of temperature."""
        if all(symbol in _SI for symbol, _ in self.powers):
            return self.multiplier
        registry = _registry()
        parts = [
            registry.Quantity(1.0, f"delta_{name}" if name in ("degC", "degF") else name) ** power
            for name, power in self.powers
        ]
        factor = math.prod(float(part.to_base_units().magnitude) for part in parts)
        return float(f"{self.multiplier * factor:.14g}")  # Rounding gives 1000, not 999.99….

    def zero(self) -> float:
        """The temperature in kelvin at which this scale of temperature reads 0."""
        return float(_registry().Quantity(0.0, self.symbol).to("K").magnitude)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@functools.lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that a whole text spells, or None if it spells none or can be read in two ways."""
    if _NO_UNIT.fullmatch(text := text.strip()):
        return Unit(text)
    plain, multiplier = _normalised(text), 1.0
    if ten := _POWER_OF_TEN.match(plain):
        exponent = next(filter(None, ten.groups()))
        plain, multiplier = plain[ten.end() :], float(f"1e{exponent}")
    plain = re.sub(r"^1 ?/", "/", plain)
    tokens = list(_TOKEN.finditer(plain))
    if sum(len(token[0]) for token in tokens) != len(plain) or len(tokens) > 40:
        return None
    has_division = bool(re.search(r"/|-\d", plain))
    powers = _product(tokens, has_division)
    if powers and not has_division:
        powers = _with_implied_division(powers)
    if not powers or not _is_plausible(powers):
        return None
    return Unit(text, tuple(powers), multiplier)


def _normalised(text: str) -> str:
    """Write degrees, powers and divisions in one way each."""
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text.replace("Â²", "²").replace("º", "°"))
    text = unicodedata.normalize("NFKC", text.replace("˚", "°"))
    text = _DEGREE.sub(lambda found: " °" + next(filter(None, found.groups())), text)
    text = re.sub(r"[−–]", "-", re.sub(r"[{}$]", "", text)).replace("**", "^").replace("μ", "u")
    text = re.sub(r"(?i)(?:^|[ _])per[ _]", "/", text)
    text = re.sub(r"(?i)\bsq\.? ?([a-z]+)", r"\g<1>2", text)
    text = re.sub(r"(?i)\bcu\.? ?(ft|in|m)\b", r"\g<1>3", text)
    return text.strip()


def _product(tokens: list[re.Match[str]], has_division: bool) -> _Powers | None:
    """Multiply out the tokens. All that follows a slash divides, up to the closing bracket."""
    groups: list[_Powers] = [[]]
    dividing = [False]
    for token in tokens:
        word, power = token[1], int(token[2] or token[3] or 1)
        if token[3] == "1":
            return None  # C1 and G1 name channels and gauges.
        if token[0] == "(":
            groups.append([])
            dividing.append(False)
        elif token[0] == "/":
            dividing[-1] = True
        elif word == ")":
            if len(groups) == 1:
                return None
            dividing.pop()
            inner = groups.pop()
            groups[-1] += [(s, p * (-abs(power) if dividing[-1] else power)) for s, p in inner]
        elif word:
            is_divisor = any(dividing) or power < 0
            after_heat = any(symbol in _HEATS for group in groups for symbol, _ in group)
            symbols = _symbols(word, after_heat)
            if not symbols or (word == "ms" and is_divisor and has_division):
                return None  # In a divisor, ms may be metres times seconds.
            own = [*((symbol, 1) for symbol in symbols[:-1]), (symbols[-1], power)]
            if power < 0 and symbols[0] not in _HEATS:  # Both parts of kgK-1 divide.
                own = [(symbol, -abs(p)) for symbol, p in own]
            groups[-1] += [(symbol, -abs(p) if dividing[-1] else p) for symbol, p in own]
    return groups[0] if len(groups) == 1 else None


def _symbol(word: str) -> str | None:
    if word in _SYMBOLS:
        return word
    found = _SPELLING.fullmatch(word)
    return found.lastgroup[1:] if found and found.lastgroup else None


def _symbols(word: str, after_heat: bool) -> list[str]:
    """The one symbol that a word spells, or two that are run together, as in Wm and kgK."""
    if (symbol := _symbol(word)) and not (symbol == "mK" and after_heat):
        return [symbol]
    for cut in range(len(word) - 1, 0, -1):
        first, second = _symbol(word[:cut]), _symbol(word[cut:])
        if first is None or second is None:
            continue
        if first in _HEATS and second in LENGTHS | _MASSES:
            return [first, second]
        if after_heat and first not in _HEATS and second in TEMPERATURES - {"mK"}:
            return [first, second]
        if after_heat and first in TIMES and second in LENGTHS:
            return [first, second]
    return []


def _with_implied_division(powers: _Powers) -> _Powers | None:
    """Read kW_m2 and W_mK, whose slash a program has lost. Refuse other plain products."""
    (first, exponent), rest = powers[0], powers[1:]
    if not rest:
        return powers if exponent == 1 or (first in LENGTHS and exponent in (2, 3)) else None
    if first in _HEATS | _MASSES and exponent == 1 and rest[0][0] in LENGTHS | _MASSES:
        return [powers[0], *((symbol, -power) for symbol, power in rest)]
    return None


def _is_plausible(powers: _Powers) -> bool:
    """Reject products that hold a quantity's letter, such as h W/m2K, and ambiguous ones."""
    divisors = {symbol for symbol, power in powers if power < 0}
    if len(divisors & LENGTHS) > 1:  # In Btu/h/ft2/°F/in the inch may belong above the line.
        return False
    heats = [place for place, (symbol, _) in enumerate(powers) if symbol in _HEATS]
    if not heats or heats == [0]:
        return True
    # A resistance divides by a power. In mK/W, the m may be a metre or a prefix.
    return divisors <= _HEATS and powers[heats[0]][1] < 0 and ("mK", 1) not in powers
