"""Split an Abaqus or CalculiX input file into keywords, with their parameters and data lines.

Abaqus ignores letter case and the blanks in a keyword line, and accepts any abbreviation of a
keyword or a parameter that is not ambiguous. All names are given here in full and in lower case.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.readers.text import included_lines
from radheat_dolfinx.remarks import Remark, Remarks

GENERATORS = (
    *("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import"),
    "symmetricmodelgeneration",
)
"""Keywords that make nodes or elements which the file does not list."""

CONSTRAINTS = {
    name.replace(" ", "").lower(): f"*{name}"
    for name in (
        *("EQUATION", "MPC", "COUPLING", "KINEMATIC COUPLING", "DISTRIBUTING COUPLING"),
        *("SHELL TO SOLID COUPLING", "EMBEDDED ELEMENT", "RIGID BODY", "CONTACT", "CONTACT PAIR"),
        *("GAP CONDUCTANCE", "MODEL CHANGE"),
    )
}
"""Keywords that join parts or switch them off, each with its spelling for a message."""

SECTIONS = (
    *("solidsection", "shellsection", "shellgeneralsection", "membranesection"),
    *("beamsection", "beamgeneralsection"),
)
"""Keywords that give a set of elements a material."""

_PARAMETERS = {
    "node": ("nset", "input", "system"),
    "element": ("type", "elset", "input", "file", "offset", "solidelementnumbering"),
    "nset": ("nset", "elset", "generate", "instance", "internal", "unsorted"),
    "elset": ("elset", "generate", "instance", "internal", "unsorted"),
    "surface": ("name", "type", "combine", "crop", "internal"),
    "tie": ("name", "cyclicsymmetry", "multistage"),
    "part": ("name",),
    "instance": ("name", "part", "instance", "library"),
    **dict.fromkeys(SECTIONS, ("elset",)),
}
# All parameters of these keywords are listed above, so any other is a typing error.
_LISTED_IN_FULL = ("node", "element", "nset", "elset")
_KEYWORDS = (*_PARAMETERS, *GENERATORS, *CONSTRAINTS, "endpart", "endinstance", "system", "include")
_OTHER_KEYWORDS = ("end", "gap", "membrane")  # These are whole keywords, and not abbreviations.
_INCLUDE = re.compile(
    r'\*\s*inc(?:l|lu|lud|lude)?\s*,\s*(?:i|in|inp|inpu|input|file)\s*=\s*"?([^"]+?)"?[\s,]*$',
    re.IGNORECASE,
)
_COMMA = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')  # A comma outside quotation marks.


@dataclass(frozen=True)
class Keyword:
    """A keyword line with the data lines below it.

    Attributes:
        name: The keyword, without its star and blanks.
        options: The value of each parameter, which is empty for a bare one such as ``generate``.
        rows: The entries of each data line. A line that ends in a comma has an empty last entry.
    """

    name: str
    options: dict[str, str]
    rows: list[list[str]]

    def required(self, parameter: str) -> str:
        """The value of a parameter that the keyword cannot do without."""
        if not self.options.get(parameter):
            raise CaseError("", f"a line *{self.name.upper()} lacks {parameter.upper()}=. Add it.")
        return self.options[parameter]


def read_keywords(path: Path, remarks: Remarks) -> list[Keyword]:
    """The keywords of a file and of the files that it includes, in order."""
    keywords: list[Keyword] = []
    continued = False
    for whole in included_lines(path, _INCLUDE):
        line = whole.strip().lower()
        if line.startswith("**") or not any(words := _words(line)):
            continue
        if line.startswith("*"):
            name = words[0][1:].replace(" ", "").replace("\t", "")
            keywords.append(Keyword(in_full(name, (*_KEYWORDS, *_OTHER_KEYWORDS)), {}, []))
            _add_parameters(keywords[-1], words[1:], remarks)
        elif continued and _is_parameter(words[0], keywords[-1]):
            _add_parameters(keywords[-1], words, remarks)
        elif keywords:
            keywords[-1].rows.append(words)
        continued = line.endswith(",") and bool(keywords) and not keywords[-1].rows
    if any(keyword.name == "include" for keyword in keywords):
        raise CaseError("", "an *INCLUDE names no file. Write it on one line, with INPUT= alone.")
    return keywords


def in_full(word: str, names: Iterable[str]) -> str:
    """The one of `names` that `word` abbreviates, or else the word itself."""
    found = [name for name in names if word and name.startswith(word)]
    if word in found or not found:
        return word
    if len(found) > 1:
        meanings = " or ".join(name.upper() for name in found)
        raise CaseError("", f"{word.upper()} may be short for {meanings}. Write it in full.")
    return found[0]


def _words(line: str) -> list[str]:
    if '"' not in line:
        return [word.strip() for word in line.split(",")]
    return [word.strip().strip('"') for word in _COMMA.split(line)]


def _is_parameter(word: str, keyword: Keyword) -> bool:
    """Whether a line that opens with `word` goes on with the keyword line above it."""
    known = _PARAMETERS.get(keyword.name, ())
    return "=" in word or (len(word) > 2 and any(name.startswith(word) for name in known))


def _add_parameters(keyword: Keyword, words: list[str], remarks: Remarks) -> None:
    known = _PARAMETERS.get(keyword.name, ())
    for word in filter(None, words):
        written, _, value = word.partition("=")
        name = in_full("".join(written.split()), known)
        if keyword.name in _LISTED_IN_FULL and name not in known:
            remarks.warn(
                Remark(
                    "mesh-parameter-unknown",
                    "",
                    f"The mesh file gives *{keyword.name.upper()} the unknown parameter "
                    f"{name.upper()}, which is ignored. Check its spelling.",
                )
            )
        keyword.options[name] = value.strip().strip('"')
