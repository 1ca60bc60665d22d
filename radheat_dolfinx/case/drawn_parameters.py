"""Parameters that take their values from the rows of the file ``sampling.draws``."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from radheat_dolfinx.errors import under_key
from radheat_dolfinx.expressions.empirical import Empirical
from radheat_dolfinx.expressions.scope import Scope
from radheat_dolfinx.readers.guard import reading
from radheat_dolfinx.readers.tables.named_columns import read_named
from radheat_dolfinx.remarks import Remark, Remarks

_KEY = "sampling.draws"
_OUTCOMES = "_end", "_peak", "_trough"  # Columns of ``samples.csv`` that are plainly no inputs.


def with_draws(scope: Scope, path: Path, derived: list[str]) -> Scope:
    """The scope in which the file's columns take the place of the parameters that they name.

    The `derived` parameters follow from the others, so their columns are not read.
    """
    with under_key("sampling"), reading(path, "draws"):
        columns, others = read_named(path, [*scope.uncertain, *scope.constants])
    fixed = {name: float(own[0]) for name, own in columns.items() if not np.ptp(own)}
    laws = {n: Empirical(own, float(own.mean())) for n, own in columns.items() if n not in fixed}
    rows, remarks = len(next(iter(columns.values()))), Remarks()
    text = f"Each sample takes {', '.join(columns)} from one of the {rows:,} rows of {path.name}."
    remarks.note(Remark("draws-read", _KEY, text))
    harmless = {"sample", *map(str.lower, derived)}
    if unused := [n for n in others if n.lower() not in harmless and not n.endswith(_OUTCOMES)]:
        text = (
            f"{_KEY}: no parameter has the name of the column {', '.join(map(repr, unused))}, so "
            "it is not used. Correct the heading, or remove the column."
        )
        remarks.warn(Remark("draws-column-unused", _KEY, text))
    return replace(
        scope,
        constants={name: own for name, own in scope.constants.items() if name not in laws} | fixed,
        uncertain={name: own for name, own in scope.uncertain.items() if name not in fixed} | laws,
        drawn=tuple(laws),
        from_file=tuple(columns),
        remarks=remarks,
    )
