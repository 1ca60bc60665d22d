"""Read a case file, or a built-in example, into a Case."""

import os
import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

from radheat_dolfinx.case.definition import NAMED, Case
from radheat_dolfinx.errors import CaseError, suggestion
from radheat_dolfinx.readers.text import read_text, resolve_path
from radheat_dolfinx.runtime import limits

# The table and the key of each path, apart from those in [tables] and [measurements].
_PATH_KEYS = (
    ("geometry", "file"),
    ("geometry", "facet_file"),
    ("method", "basis"),
    ("sampling", "draws"),
)
# The tables whose keys are names that the user chose, and so keep their letter case.
_HOLDS_NAMES = {(table,) for table in NAMED} | {
    ("output", "probes"),
    ("output", "limits"),
    ("parameters",),
}
_QUOTED_PATH = re.compile(
    r"""(\b(?:file|facet_file|basis|draws)["']?\s*=\s*")([^"\n]*)(")""", re.IGNORECASE
)
# True or false in any letter case, although TOML allows only lower case.
_BARE_FLAG = re.compile(r"(=\s*)(true|false)(?=\s*(?:$|[#,}]))", re.IGNORECASE | re.MULTILINE)


def load_case(path: str | Path, settings: Iterable[str] = ()) -> Case:
    """Read a case from a TOML file.

    Args:
        path: The case file. Paths inside it are relative to its folder.
        settings: Changes to its keys, such as ``["time.step=5e-4"]``, in the form that the
            command's ``--set`` takes. There are none by default.

    Raises:
        CaseError: The file cannot be read, or a key or a value is wrong.
    """
    path = Path(path)
    if path.is_file() and path.stat().st_size > limits.CASE_FILE_BYTES:
        raise CaseError("", f"a case file has at most {limits.CASE_FILE_BYTES:,} bytes. Is it one?")
    return _case(read_text(path), path.absolute().parent, settings)


def example(name: str) -> Case:
    """Load a built-in case.

    Args:
        name: The case's name. The command ``radheat example`` lists the names.

    Raises:
        CaseError: There is no such example.
    """
    return _case(example_text(name), Path.cwd(), ())


def examples() -> dict[str, str]:
    """The text of every built-in case, by name."""
    files = sorted(resources.files("radheat_dolfinx").joinpath("examples").iterdir(), key=str)
    return {f.name[:-5]: f.read_text("utf-8") for f in files if f.name.endswith(".toml")}


def example_text(name: str) -> str:
    """The text of one built-in case."""
    known = examples()
    if (key := name.lower().removesuffix(".toml")) not in known:
        raise CaseError("", f"there is no example {name!r}. {suggestion(name, known)}")
    return known[key]


def _case(text: str, folder: Path, settings: Iterable[str]) -> Case:
    tables = _tables(text, folder)
    for setting in settings:
        _apply(tables, setting, folder)
    for keys, key in _paths(tables):
        keys[key] = resolve_path(keys[key], folder)
    return Case(**tables)


def _paths(tables: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Every path in a case, as the table that holds it and its key there."""
    groups = (tables.get(name) for name in ("tables", "measurements"))
    curves = [own for group in groups if isinstance(group, dict) for own in group.values()]
    found = [(tables.get(table), key) for table, key in _PATH_KEYS] + [(c, "file") for c in curves]
    return [(t, key) for t, key in found if isinstance(t, dict) and isinstance(t.get(key), str)]


def _tables(text: str, folder: Path) -> dict[str, Any]:
    """Parse the TOML text, and allow for Windows paths whose backslashes are not escaped."""
    typed = _QUOTED_PATH.sub(lambda m: m[1] + re.sub(r"\\+", "/", m[2]) + m[3], text)
    try:
        tables = _lowered(_toml(text), ())
    except CaseError:
        return _lowered(_toml(typed), ())
    with suppress(CaseError):
        others = _lowered(_toml(typed), ())
        for (keys, key), (as_typed, _) in zip(_paths(tables), _paths(others), strict=True):
            keys[key] = _meant(keys[key], as_typed[key], folder)
    return tables


def _meant(escaped: str, typed: str, folder: Path) -> str:
    """Choose between a path as TOML reads it (`escaped`) and the path with literal backslashes.

    TOML reads a backslash and an n as a line break, which no one means in a path.
    """
    if os.path.exists(resolve_path(escaped, folder)) and escaped.isprintable():
        return escaped
    plainly_typed = not escaped.isprintable() or os.path.exists(resolve_path(typed, folder))
    return typed if plainly_typed else escaped


def _toml(text: str) -> dict[str, Any]:
    """Parse TOML, and accept true and false in any letter case."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(_BARE_FLAG.sub(lambda m: m[1] + m[2].lower(), text))
    except (ValueError, RecursionError) as error:
        where = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(where[1]) - 1 if where else -1 :][:1]
        raise CaseError(
            "",
            f"not valid TOML: {error}: {''.join(line).strip()[:80]!r}. Write key = value, with "
            "decimals as 0.5, and text, or a name with spaces or accents, in straight quotes.",
        ) from None


def _lowered(table: dict[str, Any], above: tuple[str, ...]) -> dict[str, Any]:
    """Put keys in lower case, but leave the names that the user chose."""
    if len(above) > 3:
        return table
    lowered = {}
    for key, value in table.items():
        name = key if above in _HOLDS_NAMES else key.strip().lower()
        if name in lowered:
            raise CaseError(".".join((*above, name)), "it is given twice. Remove one.")
        lowered[name] = _lowered(value, (*above, name)) if isinstance(value, dict) else value
    return lowered


def _apply(tables: dict[str, Any], setting: str, folder: Path) -> None:
    """Change the tables by one ``KEY=VALUE`` of ``--set``. Text needs no quotes there."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise CaseError("--set", f"cannot read {setting!r}. Write it as time.step=5e-4.")
    try:
        change = _tables(setting, folder)
    except CaseError:
        quoted = text.strip().replace("\\", "\\\\").replace('"', '\\"')
        change = _lowered(_toml(f'{key} = "{quoted}"'), ())
    _update(tables, change)


def _update(table: dict[str, Any], change: dict[str, Any]) -> None:
    """Merge a change into a table, key by key. A distribution replaces the old one whole."""
    for key, value in change.items():
        if key not in table:
            key = next((name for name in table if name.lower() == key.lower()), key)
        if (
            isinstance(value, dict)
            and isinstance(table.get(key), dict)
            and "distribution" not in value
        ):
            _update(table[key], value)
        else:
            table[key] = value
