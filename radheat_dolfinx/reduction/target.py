"""How close to the fine space a reduced space must come, and how hard to try for that."""

from dataclasses import dataclass

MARGIN = 0.6
"""A space passes below this share of its target, since a few paths give its errors only roughly."""

# Each attempt at a space is larger than the one before. A row gives the truncation of the POD and
# the cubature, as a multiple of the tolerance, and the number of sets of training paths.
_ATTEMPTS = ((1.5, 1), (0.7, 1), (0.2, 1), (0.05, 1), (0.05, 2), (0.01, 3))
_FIRST_IN_ENERGY = 2  # The energy norm asks more than degrees do, so it skips the first attempts.
_REFERENCE_IN_ENERGY = 0.04  # The reference paths may err by this share of the tolerance,
_REFERENCE_IN_DEGREES = 0.1  # or by this share if the target is in degrees.


@dataclass(frozen=True)
class Target:
    """The error that a reduced space may have.

    A space's error is always stated as one number, `Estimate.worst`, which is held against the
    `tolerance`. The target decides what that number measures.

    Attributes:
        tolerance: The relative error that is allowed, in the energy norm and at the probes.
        degrees: If given, this error in degrees is allowed instead. `Estimate.worst` is then the
            tolerance times the share of these degrees that is used up.
        of_range: Whether `degrees` is only a share of the nominal range of temperature. It then
            grows if the validation paths span far more, since their solves err in proportion.
    """

    tolerance: float
    degrees: float | None = None
    of_range: bool = False

    @property
    def attempts(self) -> tuple[tuple[float, int], ...]:
        """For each attempt at a space, its truncation error and its sets of training paths."""
        first = _FIRST_IN_ENERGY if self.degrees is None else 0
        return tuple((share * self.tolerance, sets) for share, sets in _ATTEMPTS[first:])

    @property
    def reference_accuracy(self) -> float:
        """The relative error that the reference paths themselves may have."""
        share = _REFERENCE_IN_ENERGY if self.degrees is None else _REFERENCE_IN_DEGREES
        return share * self.tolerance

    @property
    def degrees_per_unit(self) -> float | None:
        """The degrees that a relative error of 1 stands for, if the target is in degrees."""
        return self.degrees and self.degrees / self.tolerance
