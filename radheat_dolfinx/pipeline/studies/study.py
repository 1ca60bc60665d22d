"""The output folder of a fit or of a sizing: claim it, and write the result there."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from radheat_dolfinx.diagnostics.input_checks import is_si
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.pipeline.preparation import Prepared
from radheat_dolfinx.pipeline.publication import OUTPUT_MISSING, reported
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.results import effective
from radheat_dolfinx.results.summary import versions
from radheat_dolfinx.runtime.console import Console, warn
from radheat_dolfinx.storage.files import FORMAT, Unreadable, unpacked, write_whole
from radheat_dolfinx.storage.folder import (
    CHECKPOINT,
    FIT,
    POSTERIOR,
    REPORT,
    SIZE,
    SOLUTION,
    SOLVED,
    is_signed,
)


def claim(folder: Path, name: str, owner: str) -> None:
    """Refuse a folder in which the study that writes the file `name` would replace other work."""
    owners = {}
    with suppress(OSError, ValueError, KeyError, TypeError):
        owners[name] = owners[POSTERIOR] = json.loads((folder / name).read_bytes())["fingerprint"]
    with suppress(Unreadable):
        owners[SOLVED] = unpacked(folder / SOLVED, "solved", arrays=False)[0]["case"]
    if name == FIT and owners.get(SOLVED) == owner:  # A kill may come between the two files.
        owners[POSTERIOR] = owner
    for file in (FIT, SIZE, POSTERIOR, SOLVED, SOLUTION, CHECKPOINT, effective.FIELDS):
        if (folder / file).exists() and owners.get(file) != owner:
            raise CaseError(
                "output",
                f"{folder / file} is from other work. Use another folder, or --overwrite (in "
                "Python, overwrite=True).",
            )


def facts(console: Console, prepared: Prepared, owner: str, is_reduced: bool) -> dict[str, Any]:
    """The entries that every study's summary has, but for its case and its remarks."""
    equations, choice = prepared.equations, prepared.plan.choice
    scheme = equations.system.scheme
    return {
        "format": FORMAT,
        "fingerprint": owner,
        "space": choice.space if is_reduced else "fine",
        "compress": choice.compress and is_reduced,
        "compression": choice.compression if is_reduced else None,
        "reason": choice.reason if is_reduced or prepared.plan.space is None else "after a check",
        "steps": 0 if scheme.steady else scheme.steps,
        "unknowns": equations.system.unknowns.total,
        "dimension": equations.body.domain.dimension,
        "si_units": is_si(prepared.case, equations.body, equations.data),
        "ranks": prepared.tracer.comm.size,
        "seconds": console.seconds | {"total": console.elapsed},
        "versions": versions(),
    }


def publish_study(
    console: Console,
    summary: dict[str, Any],
    remarks: Remarks,
    path: Path | None,
    plots: bool,
    others: dict[str, bytes] | None = None,
) -> None:
    """Add the remarks to the summary, print them, and write it to `path` beside the `others`."""

    def write() -> None:
        summary.update(remarks.summary())
        if path is not None:
            files = {path.with_name(name): own for name, own in (others or {}).items()}
            write_whole(files | {path: json.dumps(summary, indent=1, allow_nan=False).encode()})

    if path is not None:
        console.say(f"writing {path.parent}")
        if is_signed(path.with_name(REPORT)):
            path.with_name(REPORT).unlink()
    write()
    if path is not None and plots:

        def report() -> Path:
            from radheat_dolfinx.report.document import report_of_study

            return report_of_study(path)

        if failure := reported(console, report):
            remarks.warn(Remark(OUTPUT_MISSING, "", failure))
            write()
    for note in remarks.notes:
        console.say(f"note: {note.text}")
    for warning in remarks.warnings:
        warn(warning.text)
