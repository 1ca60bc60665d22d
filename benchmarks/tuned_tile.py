"""The baseline for the example ``uncertain-tile``: one path as an expert would solve it in NumPy.

Each step is BDF2 on the enthalpy, from a guess through the last three states. LAPACK's banded
Cholesky factor is kept until an iteration gains less than 2.5 times. Anderson's acceleration has
depth one, and corrections go down to 0.02 K. The inputs are the nominal ones. Only the grains and
the steps are taken from a run of the package.
"""

import time

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

COLUMNS, ROWS, SIDE = 64, 40, 0.04 / 64
SIGMA, EMISSIVITY, COOLING, AMBIENT = 5.670374419e-8, 0.8, 7.0, 300.0
KNOTS_K, VALUES_K = [250, 700, 1100, 1700], [0.045, 0.06, 0.08, 0.11]
KNOTS_C = np.array([0.0, 250, 600, 1100, 1700, 5000])
VALUES_C = 200.0 * np.array([650, 650, 1000, 1200, 1250, 1250])
SLOPES_C = np.diff(VALUES_C) / np.diff(KNOTS_C)
HEATS = np.append(0, np.cumsum(np.diff(KNOTS_C) * (VALUES_C[1:] + VALUES_C[:-1]) / 2))
TOLERANCE, LEAST_GAIN = 0.02, 2.5


def _to_nodes(cells: np.ndarray) -> np.ndarray:
    """The sum over the four cells around each node."""
    padded = np.pad(cells, 1)
    return padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]


class Tile:
    """The equations on the grid. Fields are (columns + 1, rows + 1), so that the band is narrow."""

    def __init__(self, grains: np.ndarray) -> None:
        self.grains = grains
        self.felt = _to_nodes(~grains * SIDE**2 / 4)
        self.solid = _to_nodes(grains * 5e5 * SIDE**2 / 4)
        self.edge = np.full(COLUMNS + 1, SIDE)
        self.edge[[0, -1]] /= 2

    def heat(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each node's enthalpy and heat capacity."""
        piece = np.searchsorted(KNOTS_C[1:-1], u)
        beyond, start = u - KNOTS_C.take(piece), VALUES_C.take(piece)
        capacity = start + SLOPES_C.take(piece) * beyond
        held = HEATS.take(piece) + (start + capacity) * beyond / 2
        return self.felt * held + self.solid * u, self.felt * capacity + self.solid

    def residual(self, u: np.ndarray, load: np.ndarray, shift: float) -> np.ndarray:
        """The heat that each node lacks. It keeps the coefficients for `factor`."""
        a, b, c, d = u[:-1, :-1], u[1:, :-1], u[:-1, 1:], u[1:, 1:]
        rising, falling = a + d, b + c
        mean = (rising + falling) / 4
        felt = np.interp(mean, KNOTS_K, VALUES_K) + 16 * SIGMA / 21_000 * mean * mean * mean
        self.k = k = np.where(self.grains, 2.0, felt)
        held, self.capacity = self.heat(u)
        # The bilinear element is half the diagonals' differences, and a sixth of the twist.
        first, second, twist = k / 2 * (a - d), k / 2 * (b - c), k / 6 * (rising - falling)
        rest = load - shift * held
        rest[:-1, :-1] -= twist + first
        rest[1:, 1:] -= twist - first
        rest[1:, :-1] += twist - second
        rest[:-1, 1:] += twist + second
        rest[:, -1] -= self.edge * EMISSIVITY * SIGMA * (u[:, -1] ** 4 - AMBIENT**4)
        rest[:, 0] -= self.edge * COOLING * (u[:, 0] - AMBIENT)
        return rest.ravel()

    def factor(self, u: np.ndarray, shift: float) -> np.ndarray:
        """The banded Cholesky factor of the Jacobian at the last residual."""
        band, k = np.zeros((COLUMNS + 1, ROWS + 1, ROWS + 3)), np.pad(self.k, 1)
        band[..., 0] = shift * self.capacity + 2 / 3 * _to_nodes(self.k)
        band[:, -1, 0] += 4 * self.edge * EMISSIVITY * SIGMA * u[:, -1] ** 3
        band[:, 0, 0] += self.edge * COOLING
        band[..., 1] = -(k[1:, 1:] + k[:-1, 1:]) / 6
        band[..., ROWS] = -k[1:, :-1] / 3
        band[..., ROWS + 1] = -(k[1:, 1:] + k[1:, :-1]) / 6
        band[..., ROWS + 2] = -k[1:, 1:] / 3
        return dpbtrf(band.reshape(-1, ROWS + 3).T, lower=1, overwrite_ab=1)[0]


def path(tile: Tile, times: np.ndarray) -> float:
    """The highest temperature of the bond line at any of the times."""
    states, lengths = [np.full((COLUMNS + 1, ROWS + 1), AMBIENT)], np.diff(times)
    heats, factor, peak = [tile.heat(states[0])[0]] * 2, None, AMBIENT
    for step, (now, length) in enumerate(zip(times[1:], lengths, strict=True)):
        ratio = length / lengths[step - 1] if step else 0.0
        shift = (1 + 2 * ratio) / (1 + ratio) / length
        load = ((1 + ratio) * heats[0] - ratio**2 / (1 + ratio) * heats[1]) / length
        load[:, -1] += tile.edge * 1.6e5 * np.sin(np.pi * now / 240) ** 2 * (now < 240)
        past = times[step::-1][: len(states)]
        weights = [np.prod([(now - s) / (t - s) for s in past if s != t]) for t in past]
        u, former = sum(w * state for w, state in zip(weights, states, strict=True)), None
        while True:
            rest = tile.residual(u, load, shift)
            change = None if factor is None else dpbtrs(factor, rest, lower=1)[0]
            size = np.inf if change is None else np.abs(change).max()
            if change is None or (former and TOLERANCE < size > former[2] / LEAST_GAIN):
                factor, former = tile.factor(u, shift), None
                size = np.abs(change := dpbtrs(factor, rest, lower=1)[0]).max()
            move = change
            if former:
                gain = change - former[0]
                move = change - (gain @ change) / (gain @ gain) * (former[1] + gain)
            u, former = u + move.reshape(u.shape), (change, move, size)
            if size <= TOLERANCE:
                break
        states, heats = [u, *states[:2]], [tile.heat(u)[0], heats[0]]
        peak = max(peak, u[:, 0].max())
    return peak


def expert_path(phase: np.ndarray, times: np.ndarray, tries: int = 15) -> tuple[float, float]:
    """The least seconds of a path on a result's phases and times, and its bond line's peak."""
    tile, seconds = Tile(phase.reshape(ROWS, COLUMNS).T == 1), []
    for _ in range(tries):
        start, peak = time.perf_counter(), path(tile, times)
        seconds.append(time.perf_counter() - start)
    return min(seconds), peak
