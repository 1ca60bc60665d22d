"""Temperature with error bars in composites that conduct and radiate heat.

The names here are the public API. They are imported on first use, so that reading a case or a
result needs no DOLFINx.
"""

import importlib
from typing import TYPE_CHECKING, Any

from radheat_dolfinx.runtime import launch as _launch
from radheat_dolfinx.runtime import transport as _transport

__version__ = "1.2.0"

# The public names, by the module that defines them.
_HOMES = {
    "case.definition": ["Case"],
    "case.geometry_table": ["Box", "Fibres", "Image", "Inclusions", "Layers", "Mesh", "Periodic"],
    "case.output_table": ["Output"],
    "case.inputs": ["Distribution", "Measurement", "Table"],
    "case.toml_file": ["example", "load_case"],
    "case.tables": [
        "Accuracy",
        "Boundary",
        "Contact",
        "Material",
        "Method",
        "Noise",
        "Problem",
        "Sampling",
        "Time",
    ],
    "errors": ["CaseError", "RadheatError", "RunError"],
    "results.effective": ["Conductivity"],
    "report.plots": ["plot_comparison"],
    "results.result_files": ["load_result"],
    "results.answer": ["Probe"],
    "results.result": ["Errors", "Result", "relative_errors"],
    "pipeline.homogenisation": ["conductivity"],
    "pipeline.run": ["solve"],
    "pipeline.studies.fitting": ["fit"],
    "pipeline.studies.prediction": ["Model"],
    "pipeline.studies.sizing": ["size"],
    "results.fitted": ["Fit"],
    "results.sized": ["Sizing"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)

if TYPE_CHECKING:
    from radheat_dolfinx.case.definition import *  # noqa: F403
    from radheat_dolfinx.case.geometry_table import *  # noqa: F403
    from radheat_dolfinx.case.inputs import Distribution, Measurement, Table  # noqa: F401
    from radheat_dolfinx.case.output_table import Output  # noqa: F401
    from radheat_dolfinx.case.tables import *  # noqa: F403
    from radheat_dolfinx.case.toml_file import *  # noqa: F403
    from radheat_dolfinx.errors import *  # noqa: F403
    from radheat_dolfinx.pipeline.homogenisation import conductivity  # noqa: F401
    from radheat_dolfinx.pipeline.run import *  # noqa: F403
    from radheat_dolfinx.pipeline.studies.fitting import fit  # noqa: F401
    from radheat_dolfinx.pipeline.studies.prediction import Model  # noqa: F401
    from radheat_dolfinx.pipeline.studies.sizing import size  # noqa: F401
    from radheat_dolfinx.report.plots import *  # noqa: F403
    from radheat_dolfinx.results.answer import Probe  # noqa: F401
    from radheat_dolfinx.results.effective import Conductivity  # noqa: F401
    from radheat_dolfinx.results.fitted import Fit  # noqa: F401
    from radheat_dolfinx.results.result import *  # noqa: F403
    from radheat_dolfinx.results.result_files import *  # noqa: F403
    from radheat_dolfinx.results.sized import Sizing  # noqa: F401


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_launch.end_job_on_uncaught_error()
_transport.configure_mpich()
