"""An independent solver for layered slabs: finite volumes, and SciPy's adaptive Radau method.

It shares no code with the package, and is converged far below the errors that it measures.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp

SIGMA = 5.670374419e-8


@dataclass(frozen=True)
class Slab:
    """Layers along x of (thickness, conductivity, heat capacity), heated at x = 0.

    Attributes:
        layers: They.
        end: The last time.
        start: The initial and the ambient temperature.
        flux: Into the front, as a function of time.
        held: In place of a flux: the front's temperature.
        emissivity: Of the front.
        convection: Of the back.
        radiation: Of the volume.
        breaks: Times at which the load is not smooth.
    """

    layers: list[tuple[float, float, float]]
    end: float
    start: float = 300.0
    flux: Callable[[float], float] = lambda _: 0.0
    held: Callable[[float], float] | None = None
    emissivity: float = 0.0
    convection: float = 0.0
    radiation: float = 0.0
    breaks: list[float] = field(default_factory=list)

    def solved(self, places: list[float], cells: int = 480) -> Callable[[np.ndarray], np.ndarray]:
        """The temperatures at some places, (places, times), as a function of the times."""
        thickness, k, c = (np.repeat(a, cells // len(self.layers)) for a in np.array(self.layers).T)
        h = thickness * len(self.layers) / len(thickness)
        x, size = np.append(0, np.cumsum(h)), len(h) + 1
        capacity, volume = (np.convolve(a, [0.5, 0.5]) for a in (c * h, h))
        slopes = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
        stiffness = (slopes.T @ sp.diags_array(k / h) @ slopes).tolil()
        stiffness[-1, -1] += self.convection
        emitting = self.radiation * volume + self.emissivity * SIGMA * np.eye(size)[0]
        scale = sp.diags_array((np.arange(size) >= (self.held is not None)) / capacity)
        stiffness, front = stiffness.tocsr(), np.eye(size)[0]

        def whole(t: float, rise: np.ndarray) -> np.ndarray:
            return rise if self.held is None else np.append(self.held(t) - self.start, rise[1:])

        def rate(t: float, rise: np.ndarray, low: float, high: float) -> np.ndarray:
            t = np.clip(t, low + 1e-10 * self.end, high - 1e-10 * self.end)
            lost = emitting * ((rise + self.start) ** 4 - self.start**4)
            return scale @ (self.flux(t) * front - stiffness @ whole(t, rise) - lost)

        def jacobian(t: float, rise: np.ndarray, *_: float) -> sp.csr_array:
            return (
                -scale
                @ (stiffness + sp.diags_array(4 * emitting * (rise + self.start) ** 3))
                @ (scale != 0)
            )

        edges, pieces, state = [0, *self.breaks, self.end], [], np.zeros(size)
        for span in pairwise(edges):
            options = {"rtol": 1e-7, "atol": 1e-5, "max_step": (span[1] - span[0]) / 20}
            found = solve_ivp(
                rate, span, state, "Radau", dense_output=True, jac=jacobian, args=span, **options
            )
            pieces.append(found.sol)
            state = found.y[:, -1]

        def at(times: np.ndarray) -> np.ndarray:
            which = np.searchsorted(edges[1:-1], times)
            states = (whole(t, pieces[i](t)) for t, i in zip(times, which, strict=True))
            return self.start + np.array([np.interp(places, x, state) for state in states]).T

        return at
