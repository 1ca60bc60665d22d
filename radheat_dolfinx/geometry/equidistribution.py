"""Choose the sizes of cells that lower an error by a given factor, with the fewest cells."""

import itertools

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.geometry.domain import Domain

# By dimension: from one mesh to the next, no cell shrinks by more than this factor, and the number
# of cells grows by at most about this one.
_SHRINK, _GROWTH = {1: 1 / 16, 2: 1 / 5, 3: 1 / 3}, {1: 16, 2: 12, 3: 8}


def equidistributed(domain: Domain, energies: Array, ratio: float) -> Array:
    """The factors on the cells' sizes, (cells, axes), that multiply the error by `ratio`.

    `energies` is the error's energy along each pair of each cell's vertices, (cells, pairs). It is
    taken to fall with the square of the size. Simplices shrink alike along all axes. On a mesh of
    boxes, each slab between two planes shrinks as one.
    """
    dimension = domain.dimension
    if ratio >= 1:
        return np.ones((domain.cell_count, dimension))
    if domain.vertices == dimension + 1:
        errors = energies.sum(axis=1)
        factors = _factors(errors, errors ** (1 / (dimension + 2)), ratio, _SHRINK[dimension])
        return np.repeat(factors[:, None], dimension, axis=1)
    along = np.array([a ^ b for a, b in itertools.combinations(range(domain.vertices), 2)])
    slabs = _slabs(domain)
    sums = [np.bincount(own, energies[:, along == 2**a].sum(axis=1)) for a, own in enumerate(slabs)]
    # A further slab costs the more cells, the fewer slabs its axis has.
    claims = np.concatenate([(len(own) * own) ** (1 / 3) for own in sums])
    factors = _factors(np.concatenate(sums), claims, ratio, _SHRINK[_axes(domain)])
    parts = np.split(factors, np.cumsum([*map(len, sums)])[:-1])
    return np.column_stack([part[own] for part, own in zip(parts, slabs, strict=True)])


def _axes(domain: Domain) -> int:
    """The number of axes along which the cells shrink."""
    return 1 if domain.across else domain.dimension


def _slabs(domain: Domain) -> list[Array]:
    """Along each axis of a mesh of boxes, the number of the slab that each cell lies in."""
    return [np.unique(x, return_inverse=True)[1] for x in domain.points[domain.cells[:, 0]].T]


def _factors(errors: Array, claims: Array, ratio: float, least: float) -> Array:
    """Factors that are inversely proportional to the `claims`, between `least` and 1."""
    if not errors.any():
        return np.ones(len(errors))
    claims = np.maximum(claims / claims.max(), 1e-6)
    low, high = 1e-7, 1.0
    wanted = max(ratio, 2 * least**2) * errors.sum()
    for _ in range(30):
        middle = (low * high) ** 0.5
        factors = np.clip(middle / claims, least, 1)
        low, high = (middle, high) if errors @ factors**2 < wanted else (low, middle)
    return factors


def growth(domain: Domain, shrink: Array) -> float:
    """About the factor by which these factors on the cells' sizes multiply their number."""
    if domain.vertices == domain.dimension + 1:
        return float(np.mean(shrink.min(axis=1) ** -float(domain.dimension)))
    shrink = np.broadcast_to(shrink, (domain.cell_count, domain.dimension))
    found = 1.0
    for slabs, factors in zip(_slabs(domain)[: _axes(domain)], shrink.T, strict=False):
        least = np.full(slabs.max() + 1, np.inf)
        np.minimum.at(least, slabs, factors)
        found *= np.mean(1 / least)
    return found


def restrained(domain: Domain, shrink: Array, most: float) -> Array:
    """The factors on the cells' sizes, eased until the cells multiply by at `most` so much."""
    shrink, most = np.clip(shrink, _SHRINK[_axes(domain)], 1), min(most, _GROWTH[_axes(domain)])
    while growth(domain, shrink) > most > 1:
        shrink = shrink**0.95
    return shrink
