"""An independent solver for layered slabs and pipes: finite volumes, and SciPy's Radau method.

It shares no code with the package, and is converged far below the errors that it measures. It
solves many samples at once: every array of temperatures has the shape (nodes, samples), and any
property or load may have one value for each sample. Temperatures are in kelvin.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

SIGMA = 5.670374419e-8

type Property = float | np.ndarray | Callable[[np.ndarray], np.ndarray]
"""A number, one for each sample, or a function of the temperature."""

type Load = Callable[[float], float | np.ndarray]
"""A function of the time."""


@dataclass(frozen=True)
class Travel:
    """Radiation that crosses the first layer.

    Attributes:
        optics: The layer's absorption and scattering, for two fields of simplified transport; None
            if it is transparent.
        front: The front's emissivity towards the layer, one for all samples or for each; 0 for a
            mirror.
        back: That of the second layer.
        open: Whether the front lets radiation pass to the gas, which is then black.
        index: The layer's refractive index.
    """

    optics: tuple[float, float] | None
    front: float | np.ndarray
    back: float
    open: bool = False
    index: float = 1.0


@dataclass(frozen=True)
class Slab:
    """Layers along x that are heated at the front, x = 0.

    Attributes:
        layers: The thickness, conductivity and heat capacity of each layer.
        end: The last time; 0 asks for the steady state.
        start: The initial temperature, and that around the back and the volume.
        flux: The heat flux into the front.
        held: The temperature of the front, in place of its other conditions.
        gas: The temperature around the front; `start` by default.
        film: The front's coefficient of convection.
        emissivity: The front's emissivity.
        convection: The back's coefficient of convection; None holds the back at `start`.
        radiation: The coefficient of the volume's radiation, or a list with one for each layer.
        source: The heat made in each unit of volume.
        radius: The inner radius, if the slab is the wall of a pipe.
        samples: The number of samples.
        breaks: The times at which a load is not smooth.
        travel: The radiation across the first layer, if there is any.
        contact: The conductance between the first two layers, at the mean of their temperatures.
        made: The heat made in each unit of the first layer's volume.
        stretch: The factor on the last layer's thickness. Places move with their layer.
    """

    layers: list[tuple[float, Property, Property]]
    end: float
    start: float = 300.0
    flux: Load = lambda _: 0.0
    held: Load | None = None
    gas: Load | None = None
    film: Property = 0.0
    emissivity: Property = 0.0
    convection: Property | None = 0.0
    radiation: float | list[float] = 0.0
    source: Load = lambda _: 0.0
    radius: float | None = None
    samples: int = 1
    breaks: list[float] = field(default_factory=list)
    travel: Travel | None = None
    contact: Property | None = None
    made: Property = 0.0
    stretch: float | np.ndarray = 1.0

    def solved(
        self, places: list[float], cells: int = 480, steps: int = 0, picard: bool = False
    ) -> "Solution":
        """The solution at some places.

        With `steps`, it is that of so many backward Euler steps. With `picard`, each of those takes
        the emission as z³u, with z the old state and then the first solution.
        """
        volumes = _Volumes(self, cells)
        if not self.end:
            final = volumes.implicit_step(volumes.start, 0.0, np.inf)
            return Solution(volumes, places, lambda _: final)
        state = _by_euler(volumes, steps, picard) if steps else _by_radau(volumes)
        return Solution(volumes, places, state)


def _at(value: Property, temperature: np.ndarray) -> np.ndarray:
    return (value(temperature) if callable(value) else value) + 0 * temperature


class _Volumes:
    """The heat balance of the volume around each node."""

    def __init__(self, slab: Slab, cells: int) -> None:
        self.slab, each = slab, cells // len(slab.layers)
        lengths = np.repeat([layer[0] / each for layer in slab.layers], each)
        starts = np.arange(len(slab.layers)) * each
        if slab.contact is not None:  # It is a cell of no layer, with next to no length.
            lengths, starts[1:] = np.insert(lengths, each, 1e-9 * lengths[0]), starts[1:] + 1
        self._layers = [slice(start, start + each) for start in starts]
        self.x = np.append(0, np.cumsum(lengths))
        self.start = np.full((len(self.x), slab.samples), float(slab.start))
        lengths = (
            np.where(np.arange(len(lengths))[:, None] >= starts[-1], slab.stretch, 1)
            * lengths[:, None]
        )
        left = np.cumsum(lengths, axis=0) - lengths
        self._halves = [lengths / 2 * self._area(left + lengths * own) for own in (0.25, 0.75)]
        self._conductances = self._area(left + lengths / 2) / lengths
        if slab.contact is not None:
            self._conductances[each] = self._area(left[each])
        self.back_area = self._area(lengths.sum(axis=0))
        self._sizes = self._summed(lambda *_: 1.0, self.start)
        radiation = np.broadcast_to(slab.radiation, len(slab.layers))
        self._emitting = self._summed(lambda layer, _: radiation[layer], self.start)
        self._free = np.ones((len(self.x), 1))
        self._free[[0, -1], 0] = slab.held is None, slab.convection is not None
        if slab.travel is not None:
            fronts = np.atleast_1d(slab.travel.front)
            self._exchange = np.array([self._network(slab.travel, each, own) for own in fronts])

    def _network(self, travel: Travel, cells: int, front: float) -> np.ndarray:
        """The first layer's net emission at its nodes, as a matrix on their and the gas's σT⁴."""
        nodes, gas = np.arange(cells + 1), self._layers[1].start + 1
        matrix = np.zeros((3 * gas + 3, 3 * gas + 3))

        def link(
            first: np.ndarray | int, second: np.ndarray | int, size: np.ndarray | float
        ) -> None:
            for row, column, sign in (
                (first, first, 1),
                (second, second, 1),
                (first, second, -1),
                (second, first, -1),
            ):
                np.add.at(matrix, (row, column), sign * size)

        areas, walls = self._area(self.x[[0, cells]]), (gas + 1, gas + 2)
        emitters = (gas if travel.open else 0, gas - 1)
        for emitter, wall, area, own in zip(
            emitters, walls, areas, (front, travel.back), strict=True
        ):
            link(emitter, wall, area * own / max(1 - own, 1e-8))
        if travel.optics is None:
            link(*walls, areas[0])
        else:
            absorption, scattering = travel.optics
            volumes = np.append(self._halves[0][:cells, 0], 0) + np.append(
                0, self._halves[1][:cells, 0]
            )
            fields = gas + 3 + nodes, 2 * gas + 3 + nodes
            link(*fields, scattering * volumes)
            for own, cosine in zip(fields, 0.5 + np.array([-1, 1]) / 12**0.5, strict=True):
                link(nodes, own, 2 * absorption * volumes)
                diffusion = 2 * cosine**2 / (absorption + scattering)
                link(own[:-1], own[1:], diffusion * self._conductances[:cells, 0])
                link(own[[0, -1]], np.array(walls), 2 * cosine * areas * (front > 0, 1))
        inner = gas + 1 + np.flatnonzero(matrix.diagonal()[gas + 1 :])
        solved = np.linalg.solve(matrix[np.ix_(inner, inner)], matrix[inner, : gas + 1])
        return travel.index**2 * (matrix[:gas, : gas + 1] - matrix[:gas, inner] @ solved)

    def _area(self, x: np.ndarray) -> np.ndarray:
        """The area at x, where that of the back is 1 if it is not stretched."""
        radius = self.slab.radius
        return 1 + 0 * x if radius is None else (radius + x) / (radius + self.x[-1])

    def _summed(self, density: Callable, temperature: np.ndarray) -> np.ndarray:
        """The integral over each node's volume of a function of the layer and the temperature."""
        total = np.zeros(temperature.shape)
        for layer, cells in enumerate(self._layers):
            for shift, half in enumerate(self._halves):
                nodes = slice(cells.start + shift, cells.stop + shift)
                total[nodes] += half[cells] * density(layer, temperature[nodes])
        return total

    def capacity(self, temperature: np.ndarray) -> np.ndarray:
        return self._summed(lambda layer, own: _at(self.slab.layers[layer][2], own), temperature)

    def with_held(self, temperature: np.ndarray, t: float) -> np.ndarray:
        if self.slab.held is None:
            return temperature
        return np.vstack([self.slab.held(t) + 0 * temperature[0], temperature[1:]])

    def gains(
        self,
        temperature: np.ndarray,
        t: float,
        lagged: np.ndarray | None = None,
        near: bool = False,
    ) -> np.ndarray:
        """The heat that flows into each node's volume, but for that through a held face.

        With `near`, a node gains no radiation from others, which keeps the Jacobian tridiagonal.
        """
        slab, u = self.slab, self.with_held(temperature, t)
        middle, along = (u[1:] + u[:-1]) / 2, (u[:-1] - u[1:]) * self._conductances
        for layer, cells in zip(slab.layers, self._layers, strict=True):
            along[cells] *= _at(layer[1], middle[cells])
        if slab.contact is not None:
            along[self._layers[0].stop] *= _at(slab.contact, middle[self._layers[0].stop])
        fourth = (u if lagged is None else lagged) ** 3 * u
        gains = self._sizes * slab.source(t) - self._emitting * (fourth - slab.start**4)
        if callable(slab.made) or slab.made:
            gains += self._summed(lambda layer, own: _at(slab.made, own) * (layer == 0), u)
        gains[1:] += along
        gains[:-1] -= along
        gas = slab.start if slab.gas is None else slab.gas(t)
        gains[0] += self._area(0.0) * (
            slab.flux(t)
            + _at(slab.film, u[0]) * (gas - u[0])
            + _at(slab.emissivity, u[0]) * SIGMA * (gas**4 - fourth[0])
        )
        if slab.travel is not None:
            count = self._exchange.shape[1]
            black = SIGMA * np.vstack([fourth[:count], gas**4 + 0 * u[0]])
            if near:
                gains[:count] -= self._exchange.diagonal(0, 1, 2).T * black[:count]
            else:
                gains[:count] -= (self._exchange @ black.T[:, :, None])[:, :, 0].T
        if slab.convection is not None:
            gains[-1] += self.back_area * _at(slab.convection, u[-1]) * (slab.start - u[-1])
        return gains

    def rate(self, temperature: np.ndarray, t: float, near: bool = False) -> np.ndarray:
        return self._free * self.gains(temperature, t, near=near) / self.capacity(temperature)

    def implicit_step(
        self, old: np.ndarray, t: float, step: float, lagged: np.ndarray | None = None
    ) -> np.ndarray:
        """A step of backward Euler on the enthalpy, by Newton's method with a line search."""
        points, weights = np.polynomial.legendre.leggauss(4)

        def residual(new: np.ndarray, near: bool = False) -> np.ndarray:
            between = (self.capacity(old + (new - old) * (1 + x) / 2) for x in points)
            stored = sum(w / 2 * c for w, c in zip(weights, between, strict=True)) * (new - old)
            return np.where(self._free, self.gains(new, t, lagged, near) - stored / step, old - new)

        new = old
        for _ in range(1000):
            now = residual(new)
            jacobian = _jacobian(functools.partial(residual, near=True), new)
            change = -spsolve(jacobian, now.T.ravel()).reshape(new.T.shape).T
            if np.abs(change).max() < 1e-6:
                return new + change
            new = new + change * np.minimum(1, 40 / np.abs(change).max(axis=0).clip(1e-9))
        raise RuntimeError("the reference has not converged")


def _jacobian(function: Callable, temperature: np.ndarray) -> sp.csc_array:
    """The tridiagonal Jacobian by difference quotients, with the nodes of each sample together."""
    base, small, nodes = function(temperature), 1e-5, np.arange(len(temperature))
    quotients = np.array(
        [function(temperature + small * (nodes % 3 == own)[:, None]) - base for own in range(3)]
    )
    below, on, above = (quotients[(nodes + k) % 3, nodes] / small for k in (-1, 0, 1))
    below[0] = above[-1] = 0
    bands = [below.T.ravel()[1:], on.T.ravel(), above.T.ravel()[:-1]]
    return sp.diags_array(bands, offsets=[-1, 0, 1], format="csc")


def _by_euler(volumes: _Volumes, steps: int, picard: bool) -> Callable[[float], np.ndarray]:
    end, states = volumes.slab.end, [volumes.start]
    for t in np.linspace(0, end, steps + 1)[1:]:
        step = functools.partial(volumes.implicit_step, states[-1], t - 1e-10 * end, end / steps)
        states.append(step(step(states[-1])) if picard else step())
    return lambda t: states[round(t / end * steps)]


def _by_radau(volumes: _Volumes) -> Callable[[float], np.ndarray]:
    slab, shape = volumes.slab, volumes.start.T.shape

    def temperature(rise: np.ndarray) -> np.ndarray:
        return slab.start + rise.reshape(shape).T

    def inside(t: float, low: float, high: float) -> float:
        return np.clip(t, low + 1e-10 * slab.end, high - 1e-10 * slab.end)

    def rate(t: float, rise: np.ndarray, *span: float) -> np.ndarray:
        return volumes.rate(temperature(rise), inside(t, *span)).T.ravel()

    def jacobian(t: float, rise: np.ndarray, *span: float) -> sp.csc_array:
        return _jacobian(lambda u: volumes.rate(u, inside(t, *span), True), temperature(rise))

    # A coarse mesh has a larger error of its own, and does not need the tight tolerance.
    tolerance = min(1e-7 * (480 / len(volumes.x)) ** 3, 1e-4)
    edges, pieces, state = [0, *slab.breaks, slab.end], [], np.zeros(volumes.start.size)
    for span in pairwise(edges):
        options = {"rtol": tolerance, "atol": 100 * tolerance, "max_step": slab.end / 20}
        found = solve_ivp(
            rate, span, state, "Radau", dense_output=True, jac=jacobian, args=span, **options
        )
        pieces.append(found.sol)
        state = found.y[:, -1]
    return lambda t: temperature(pieces[np.searchsorted(edges[1:-1], t)](t))


@dataclass(frozen=True)
class Solution:
    """The temperatures of a slab at some places."""

    volumes: _Volumes
    places: list[float]
    state: Callable[[float], np.ndarray]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """The temperatures at some times, (places, times, samples)."""
        x = self.volumes.x
        weights = np.array([np.interp(self.places, x, unit) for unit in np.eye(len(x))]).T
        fields = (self.volumes.with_held(self.state(t), t) for t in times)
        return np.stack([weights @ field for field in fields], axis=1)

    def flux_out(self) -> np.ndarray:
        """The heat flow out of the back at the end, over its unstretched area, in each sample."""
        slab = self.volumes.slab
        final = self.state(slab.end)
        if slab.convection is None:
            return self.volumes.gains(final, slab.end)[-1]
        return self.volumes.back_area * _at(slab.convection, final[-1]) * (final[-1] - slab.start)
