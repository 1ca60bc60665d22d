"""Split a Nastran file into the cards of its bulk data, in small, large or free fields."""

import re
from pathlib import Path

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.text import included_lines

type Card = list[str]
"""A card's name, and then its fields without the continuation marks, all in upper case."""

_INCLUDE = re.compile(r"""include[\s,]+['"]?([^'"]+?)['"]?\s*(?:\$.*)?$""", re.IGNORECASE)
_BEGIN = re.compile(r"\s*begin\s+bulk", re.IGNORECASE)
_END = re.compile(r"\s*enddata", re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # Nastran reads 1.5-3 as 1.5e-3.
_NUMBER = re.compile(r"-?[\d.][\d.ED+-]*|\+\d*\.[\dED+-]*")


def read_lines(path: Path) -> tuple[list[str], list[str]]:
    """The lines of the bulk data, and the lines before ``BEGIN BULK`` and after ``ENDDATA``."""
    lines = included_lines(path, _INCLUDE)
    start = next((i + 1 for i, line in enumerate(lines) if _BEGIN.match(line)), 0)
    end = next((i for i in range(start, len(lines)) if _END.match(lines[i])), len(lines))
    return lines[start:end], lines[:start] + lines[end:]


def cards_of(lines: list[str]) -> list[Card]:
    """The cards in some lines, each joined with its continuation lines."""
    cards: list[Card] = []
    waiting: dict[str, Card] = {}  # The cards by the label of the line that is to follow.
    card: Card = []
    label = ""
    for whole in lines:
        line = whole.partition("$")[0].upper().expandtabs(8).rstrip()
        if not line:
            continue
        head, fields, next_label = _fields(line)
        if head and head[0] not in "+*":
            card = [head.rstrip("* ")]
            cards.append(card)
        elif head[1:].strip() != label:  # A labelled line need not follow its card.
            card = waiting.pop(head[1:].strip(), card)
        card += fields
        label = next_label.lstrip("+*").strip()
        if label:
            waiting[label] = card
    return cards


def _fields(line: str) -> tuple[str, list[str], str]:
    """A line's first field, its data fields, and the label of its continuation."""
    free = "," in line[:72]
    head = (line.split(",")[0] if free else line[:8]).strip()
    width = 16 if "*" in head else 8
    count = 64 // width
    if not free:
        return head, [line[at : at + width].strip() for at in range(8, 72, width)], line[72:80]
    words, label = [word.strip() for word in line.split(",")[1:]], ""
    if len(words) == count + 1 and not _NUMBER.fullmatch(words[-1]):
        label = words.pop()
    return head, words + [""] * (count - len(words)), label


def real(word: str) -> float:
    """The number in a field, which is zero if the field is blank."""
    return float(_BARE_EXPONENT.sub("E", word.replace("D", "E")) or 0)


def integers(card: Card, places: range | tuple[int, ...]) -> list[int]:
    """The whole numbers in some of a card's fields, where the card's name is field 0."""
    try:
        return [int(card[place]) for place in places]
    except (IndexError, ValueError):
        shown = ",".join(card).rstrip(",")
        raise CaseError(
            "", f"its card {shown} lacks a whole number. Check the card's columns and length."
        ) from None
