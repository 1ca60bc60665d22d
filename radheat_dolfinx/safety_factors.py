"""The safety factors of the error bar, each with its reason.

The error bar is an estimate and not a bound. These factors keep it near or above the true error.
`benchmarks/error_bars.py` holds the cases on which most were set, and
`benchmarks/fresh_error_bars.py` checks them on new cases. Run both after changing any of them.
"""

RICHARDSON = {1: 1.15, 2: 1.2}
"""On Richardson's estimate of the steps' error, by the order of the time scheme."""

SECOND_ORDER_PEAK = 1.25
"""A further factor on a peak at order 2, since a peak between the steps converges unevenly."""

PEAK_AFTER_EVENT = 1.7
"""That factor just after a jump or a corner of a load, where the order falls to 1."""

AROUND_A_PEAK = 0.25
"""At order 1, a peak's error is at least this share of the error one step before or after it."""

UNCANCELLED = 0.5
"""A statistic of the peaks errs by at least this share of a typical peak's error. Errors of both
signs cancel in a few paths by chance, and need not cancel in the truth."""

STEP_SHIFT = 0.25
"""The error at the end gains this share of its change in the last step, since the course of an
error is known only up to a small shift in time."""

IN_PASSING = 0.15
"""The error at the end is at least this share of the largest in the last tenth of the run, in case
it just passes through 0 at the end."""

ONE_HALVING = 2.2
"""On the change from halving the cells. That removes 3/4 of a smooth solution's error, but only 0.6
at the corner of a pixel."""

CHOSEN_MESH = 1.7
"""In its place for a mesh that the run has chosen, which follows the shapes and is graded towards
their corners."""

TWO_HALVINGS = 1.2
"""On the mesh's error that is extrapolated from halved and quartered cells."""

FEW_MICROSTRUCTURES = 1.0
"""The standard errors added to a mean error that only a few random microstructures give."""

SHARPER_NETWORK = 2.5
"""On the change from four times the rays and the links, and one more radiation field. That removes
about half of the patches' error in 3D, and half of the rays' noise."""

VALIDATION = 1.3
"""On a reduced space's error in degrees, which a few validation paths give only roughly."""

MISCOUNTED_SAMPLES = 3
"""The samples more or fewer that may lie beyond a step in the response. By the rule of three, that
is the most to expect at 95 % where none was seen."""

UNSEEN_EVENT = 1.5
"""On a rare event's share of a mean, since its chance and its effect are both estimates."""

INTERPOLATED_SIZE = 1.2
"""On the errors that give a sized value its interval, since the slope there is interpolated."""
