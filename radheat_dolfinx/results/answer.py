"""The part of a result that can be put into words: its probes and its summary, but no fields."""

from dataclasses import dataclass
from typing import Any, ClassVar

from radheat_dolfinx.arrays import Array

QUANTILES = (5, 50, 95)  # The quantiles of a probe, in per cent.


def extreme(side: str | None, is_flow: bool, peak: float, trough: float) -> str:
    """The extreme on the `side` of a probe's limit. With no limit, it is a flow's larger one."""
    is_outflow = side is None and is_flow and abs(trough) > abs(peak)
    return "trough" if side == "below" or is_outflow else "peak"


@dataclass(frozen=True, eq=False)
class Probe:
    """The statistics of a temperature at a point or over a region, or of a heat flow, in time.

    There is a value at t = 0 and after every step, or a single one for a steady state. Temperatures
    are on the case's scale.

    Attributes:
        times: The times in s, (times,).
        mean: The mean over the samples, (times,).
        std: The standard deviation over the samples, with the divisor N − 1, (times,).
        standard_error: The Monte Carlo error of the mean, std / √N for N samples, (times,).
        quantiles: The 5, 50 and 95 % quantiles, under the keys 5, 50 and 95, each (times,).
        peak: The statistics of each sample's highest temperature over time: ``mean``, ``std``,
            ``standard_error``, ``q05``, ``q50``, ``q95`` and ``max``. The entry ``time`` is the
            mean time at which the samples peak.
        trough: The same for each sample's lowest value over time, with the further entry ``min``.
            It is None for a result from release 1.1 or earlier.
        COLUMNS: The names of the series that `columns` gives, as in ``probes.csv``.
    """

    times: Array
    mean: Array
    std: Array
    standard_error: Array
    quantiles: dict[int, Array]
    peak: dict[str, float]
    trough: dict[str, float] | None = None

    COLUMNS: ClassVar = ("mean", "std", "standard_error", *(f"q{q:02}" for q in QUANTILES))

    def columns(self) -> list[Array]:
        """The mean, the standard deviation, the standard error and the three quantiles."""
        return [self.mean, self.std, self.standard_error, *self.quantiles.values()]


class Answer:
    """The probes of a run, and the main entries of its summary. `Result` adds the fields.

    Attributes:
        probes: The probes, by name.
        summary: The content of ``summary.json``.
    """

    probes: dict[str, Probe]
    summary: dict[str, Any]

    def _is_flow(self, name: str) -> bool:
        """Whether a probe is a heat flow."""
        return "flow" in self.summary["case"]["output"]["probes"][name]

    def _extreme(self, name: str) -> str:
        """A probe's extreme that matters, which is ``"peak"`` or ``"trough"``."""
        probe, side = self.probes[name], (self.exceedance or {}).get(name, {}).get("side")
        trough = (probe.trough or probe.peak)["mean"]
        return extreme(side, self._is_flow(name), probe.peak["mean"], trough)

    @property
    def samples(self) -> int:
        """The number of Monte Carlo samples, which is 1 if nothing is random."""
        return self.summary["samples"]

    @property
    def error_estimate(self) -> float | None:
        """The estimated error that a reduced space adds to the mean at the end.

        It is relative, in the energy norm, and against the fine space. It is None if the run used
        the fine space without compression.
        """
        return self.summary["error_estimate"]

    @property
    def errors(self) -> dict[str, dict[str, dict[str, float | None]]] | None:
        """The error budget in degrees, as ``errors[probe][statistic][part]``.

        The statistics are ``end``, ``peak``, ``peak_q95``, ``trough`` and ``trough_q05``. The parts
        are ``time``, ``mesh``, ``space``, ``sampling``, ``radiation`` and their ``total``. A heat
        flow's errors are in its own unit. A part that was not estimated is None, and so is the
        whole budget of a result from release 1.0.
        """
        return self.summary.get("errors")

    @property
    def exceedance(self) -> dict[str, dict[str, Any]] | None:
        """The probability that a probe passes its limit, by the probe's name.

        Each entry has the ``limit``, the ``probability``, and the ends ``low`` and ``high`` of its
        95 % interval. Its ``side`` is ``"above"`` or ``"below"``. Its ``time`` has the quantiles
        ``q05``, ``q50`` and ``q95`` of the time at which a sample first passes the limit, and their
        ``error``. This is None for a result from release 1.0.
        """
        return self.summary.get("exceedance")

    @property
    def sensitivity(self) -> dict[str, Any] | None:
        """The Sobol indices, as ``sensitivity[probe][statistic][input]``.

        The statistic is ``end``, ``peak``, or ``trough`` for a heat flow or a probe with a lower
        limit. The input is a parameter's name, ``noise`` or ``microstructure``. Each
        entry has the indices ``first`` and ``total``, and their errors ``first_error`` and
        ``total_error``. The dict is empty if no parameter is uncertain, and None for a result from
        release 1.0.
        """
        return self.summary.get("sensitivity")

    @property
    def heat_flow(self) -> dict[str, float]:
        """The mean heat flow in through each boundary at the end, in W.

        In plane 2D and for a pipe of layers it is in W/m, and for a wall of layers in W/m².
        """
        return self.summary["heat_flow"]

    @property
    def warnings(self) -> list[str]:
        """The texts of the run's warnings. Each is a reason to doubt the answer."""
        return self.summary["warnings"]
