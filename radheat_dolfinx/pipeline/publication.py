"""Turn a run's statistics into its result, say what is doubtful, and write its files."""

from typing import Any

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.output.console import Console, warn
from radheat_dolfinx.output.plots import draw_result
from radheat_dolfinx.output.result import Result
from radheat_dolfinx.output.result_files import write_result, write_summary
from radheat_dolfinx.output.summary import summarise
from radheat_dolfinx.pipeline.assembly import Model
from radheat_dolfinx.pipeline.doubts import doubts
from radheat_dolfinx.reduction.plan import Choice
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.sampling.statistics import Statistics
from radheat_dolfinx.storage.folder import Folder


def publish(
    comm: Communicator,
    console: Console,
    case: Case,
    model: Model,
    choice: Choice,
    statistics: Statistics,
    plots: bool,
) -> Result:
    """The result. Each rank's is its own, and outlives the run."""
    facts: dict[str, Any] = {
        "ranks": comm.size,
        "resumed_samples": model.done,
        "seconds": console.seconds | {"total": console.elapsed},
    }

    def published() -> Result:
        body, system = model.body, model.system
        result = summarise(case, body, system, model.balance, choice, statistics, facts)
        result.warnings.extend(doubts(case, model, result, comm.tick))
        for warning in result.warnings:
            warn(warning)
        if model.folder is not None:
            _write(console, model.folder, result, case, plots)
        return result

    return comm.copied(published() if comm.is_root else None)


def _write(console: Console, folder: Folder, result: Result, case: Case, plots: bool) -> None:
    console.say(f"writing {folder.path}")
    probe_times = np.array(case.times[case.time is None :])
    write_result(folder, result, probe_times)
    if plots and (reason := draw_result(result, folder.path)):
        warn(reason)
        result.warnings.append(reason)
        write_summary(folder, result)
