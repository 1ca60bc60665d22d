"""The result of a fit, and the entries of its summary."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.expressions.scope import Scope
from radheat_dolfinx.inference.readings import Record, residuals
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_DRAWN = 400  # A summary keeps about this many readings of each probe, for its charts.
_BINS = 30  # The bins of a posterior's histogram.
_PRIOR = np.linspace(-2.6, 2.6, 53)  # The scores between which a prior is drawn.


@dataclass(frozen=True, eq=False)
class Fit:
    """The uncertain parameters of a case, given its measurements.

    Attributes:
        posterior: Draws from the posterior, as an array for each parameter's name. Entries with the
            same index belong together.
        summary: The content of ``fit.json``.
    """

    posterior: dict[str, Array] = field(repr=False)
    summary: dict[str, Any] = field(repr=False)

    @property
    def parameters(self) -> dict[str, dict[str, float]]:
        """For each parameter's name: its ``best`` value, and its posterior.

        The posterior has its ``mean``, ``std``, ``q05`` and ``q95``. The entry ``error`` is how far
        the errors of the steps, the mesh and the space may have moved the parameter.
        """
        return self.summary["parameters"]

    @property
    def correlation(self) -> Array:
        """The posterior's correlation matrix, in the order of `parameters`."""
        return np.array(self.summary["correlation"])

    @property
    def rms(self) -> float:
        """The best fit's root mean square miss of all readings of temperature, in degrees.

        If only heat flows were measured, it is their miss.
        """
        return self.summary["rms"]

    @property
    def warnings(self) -> list[str]:
        """The texts of the fit's warnings. Each is a reason to doubt it."""
        return self.summary["warnings"]

    def __str__(self) -> str:
        lines = [
            "{}: best {}, 90 % between {} and {}".format(name, *figures(own, "best", "q05", "q95"))
            for name, own in self.parameters.items()
        ]
        lines += (f"probe {n}: {missed(own)}" for n, own in self.summary["residuals"].items())
        seconds = self.summary["seconds"]["total"]
        return "\n".join(
            [*lines, f"rms {self.rms:.3g}; {self.summary['samples']:,} samples in {seconds:.1f} s"]
        )


def figures(entry: dict[str, float], *keys: str) -> list[str]:
    """Some figures of a parameter, with the digits that its spread calls for."""
    size = max(abs(entry["best"]), entry["std"])
    digits = int(np.clip(2.5 + np.log10(size / entry["std"]), 3, 8)) if entry["std"] else 6
    return [
        format(float(f"{entry[key]:.{2 if key in ('std', 'error') else digits}g}"), ".8g")
        for key in keys
    ]


def missed(entry: dict[str, float]) -> str:
    """An entry of ``residuals`` in words."""
    return f"misses its readings by {entry['rms']:.3g} rms, and by {entry['max']:.3g} at most"


def described(
    scope: Scope, posterior: dict[str, Array], best: Array, shifts: Any
) -> dict[str, Any]:
    """The summary's entries on the parameters. The `best` fit and its `shifts` are in scores."""
    around = scope.values(np.column_stack([best, best - shifts, best + shifts])).values()
    parameters, densities = {}, {}
    for (name, draws), law, own in zip(
        posterior.items(), scope.uncertain.values(), around, strict=True
    ):
        low, high = np.quantile(draws, [0.05, 0.95])
        entry = {
            "best": own[0],
            "mean": draws.mean(),
            "std": draws.std(ddof=1),
            "q05": low,
            "q95": high,
        }
        parameters[name] = {
            key: float(x) for key, x in (entry | {"error": np.ptp(own) / 2}).items()
        }
        heights, edges = np.histogram(draws, _BINS, density=True)
        places = np.union1d(law.ppf(ndtr(_PRIOR)), edges[[0, -1]])
        densities[name] = {
            "edges": edges,
            "posterior": heights,
            "places": places,
            "prior": law.pdf(places),
        }
    with np.errstate(invalid="ignore"):
        correlation = np.nan_to_num(np.atleast_2d(np.corrcoef(list(posterior.values()))))
    return {
        "parameters": parameters,
        "correlation": correlation.tolist(),
        "densities": _listed(densities),
    }


def measured(records: list[Record], scheme: TimeScheme, series: Array) -> dict[str, Any]:
    """The entries ``residuals`` and ``measurements``, for the probes' absolute `series`."""
    shown = {}
    for own in records:
        kept = np.unique(np.linspace(0, len(own.times) - 1, _DRAWN).astype(int))
        model = own.values + own.misses(scheme, series)
        shown[own.name] = {
            "times": own.times[kept],
            "readings": own.values[kept],
            "model": model[kept],
        }
    return {"residuals": residuals(records, scheme, series), "measurements": _listed(shown)}


def compared(
    case: Case, records: list[Record], scheme: TimeScheme, series: Array
) -> dict[str, Any]:
    """The `measured` entries of a fit, and its ``rms``."""
    warm = [own for own in records if case.output.is_temperature[own.index]] or records
    misses = np.concatenate([own.misses(scheme, series) for own in warm])
    return {"rms": float(np.sqrt(np.mean(misses**2))), **measured(records, scheme, series)}


def _listed(tables: dict[str, dict[str, Array]]) -> dict[str, Any]:
    return {
        name: {key: own.tolist() for key, own in table.items()} for name, table in tables.items()
    }


def posterior_table(fit: Fit) -> bytes:
    """The content of ``posterior.csv``."""
    rows = np.column_stack(list(fit.posterior.values()))
    lines = [",".join(fit.posterior), *(",".join(f"{x:.12g}" for x in row) for row in rows)]
    return "".join(f"{line}\n" for line in lines).encode()
