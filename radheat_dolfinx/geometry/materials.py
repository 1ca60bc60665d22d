"""Give each cell exactly one material, and its properties."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.errors import CaseError, match_name, under_key
from radheat_dolfinx.expressions.expression import Expression, product, total
from radheat_dolfinx.expressions.fields import Field, padded
from radheat_dolfinx.geometry.domain import Domain, for_each_axis

STEFAN_BOLTZMANN = 5.670374419e-8  # In W/(m² K⁴).


@dataclass(frozen=True)
class Properties:
    """What each cell is made of, at a typical temperature and with the nominal parameters.

    Attributes:
        material: The index of each cell's material among the case's, (cells,).
        conductivity: κ, as (cells,) if it is isotropic, and else (cells, dimension, dimension).
        radiation: The coefficient σ of the radiation from the volume, (cells,).
        heat_capacity: The heat capacity per volume, (cells,).
        temperature: The temperature at which they were evaluated, in the case's scale.
    """

    material: Array
    conductivity: Array
    radiation: Array
    heat_capacity: Array
    temperature: float = 0.0

    def of_cells(self, cells: Array) -> "Properties":
        """The properties of some cells, which may repeat."""
        arrays = {name: own for name, own in vars(self).items() if name != "temperature"}
        return replace(self, **{name: own[cells] for name, own in arrays.items()})


def mean_conductivity(conductivity: Array) -> Array:
    """One number for each cell: the conductivity, or the mean of a tensor's diagonal."""
    return conductivity if conductivity.ndim == 1 else conductivity.diagonal(0, 1, 2).mean(axis=1)


def plus_isotropic(conductivity: Array, more: Array) -> Array:
    """The cells' conductivities, scalars or tensors, each with a scalar of `more` added."""
    if conductivity.ndim == 1:
        return conductivity + more
    return conductivity + more[:, None, None] * np.eye(conductivity.shape[1])


def rosseland(case: Case, name: str) -> Expression | None:
    """Rosseland's radiative conductivity 16 n² σT³ / 3β, if the material has an extinction β."""
    own = case._property(name, Quantity.EXTINCTION)
    if (extinction := own.value) is None:
        return None
    if not isinstance(extinction, float | Expression):
        raise CaseError(own.key, "a function for it must require T.")
    absolute = Expression("abs", (total([Expression("T"), Expression(case.problem.zero)]),))
    factor = 16 * STEFAN_BOLTZMANN / 3 * (case.materials[name].refractive_index or 1) ** 2
    cube = product([Expression(factor), absolute, absolute, absolute])
    if own.stretch is not None:  # Kept apart, so that the rest can be integrated over T.
        cube = product([cube, Expression("/", (Expression(1.0), own.stretch))])
        extinction = own.unstretched
    divisor = extinction if isinstance(extinction, Expression) else Expression(extinction)
    return Expression("/", (cube, divisor))


def properties_at(
    case: Case, domain: Domain, index: Array, temperature: Array | float, checked: bool = True
) -> Properties:
    """The properties of the cells, with the nominal parameters.

    Args:
        case: The case.
        domain: The mesh.
        index: The material of each cell, (cells,).
        temperature: One temperature, or one for each cell, in the case's scale.
        checked: Whether to refuse the impossible values that a formula may give.
    """
    temperature = np.broadcast_to(temperature, len(index))

    check = _checked if checked else lambda values, _: values

    def evaluated(law: Any, cells: Array) -> Array:
        if not isinstance(law, Expression):
            return np.full(cells.sum(), law)
        values = case.scope.nominal | {"T": temperature[cells]}
        if "x" in law.variables:
            values |= dict(zip("xyz", padded(domain.centres[cells]).T, strict=True))
        return np.broadcast_to(law(values), cells.sum())

    def of_material(name: str, key: str, cells: Array) -> Array:
        own = case._property(name, Quantity(key))
        if (law := own.formula) is None:
            values = _values(domain, own.given, cells, key)
        elif isinstance(law, tuple):
            for_each_axis(np.zeros(len(law)), domain.dimension, "")
            axes = np.column_stack([evaluated(entry, cells) for entry in law])
            values = check(axes[:, :, None] * np.eye(domain.dimension), key)
        else:
            values = check(evaluated(law, cells), key)
        if key == "conductivity" and (radiative := rosseland(case, name)) is not None:
            extra = check(evaluated(radiative, cells), key)
            return values + (
                extra if values.ndim == 1 else extra[:, None, None] * np.eye(domain.dimension)
            )
        return values

    keys = ("conductivity", "radiation", "heat_capacity")
    found = {key: _property(domain, list(case.materials), index, key, of_material) for key in keys}
    return Properties(index, **found, temperature=float(temperature[0]))


def assign_materials(case: Case, domain: Domain) -> Array:
    """The material of each cell. A cell with none, or with two phases, is an error."""
    names = list(case.materials)
    if layers := case._layer_materials():
        return np.array([names.index(name) for name in layers], np.int32)[domain.labels]
    index = np.full(domain.cell_count, -1, np.int32)
    for position, (name, material) in enumerate(case.materials.items()):
        if material.phase is None:
            continue
        with under_key(f"materials.{name}.phase"):
            covered = _covered(domain, material.phase)
            if (twice := covered & (index >= 0)).any():
                raise CaseError(
                    "",
                    f"{names[index[twice][0]]!r} also covers {_listed(domain, twice)}. Give each "
                    f"cell one material. The geometry holds {_listed(domain)}.",
                )
        index[covered] = position
    rest = [n for n, own in case.materials.items() if own.phase is None and own.region is None]
    if rest[1:]:
        raise CaseError(
            f"materials.{rest[1]}.phase",
            f"only one material may take the cells that are left, and {rest[0]!r} does. Give it a "
            f"region, or as its phase one of {_listed(domain)}.",
        )
    if rest:
        index[index < 0] = names.index(rest[0])
    index = with_regions(case, domain, index)
    if (index < 0).any():
        remedy = "Add one, or widen a phase to a range [low, high]."
        if has_regions(case):
            remedy = "Add one with neither a phase nor a region, which takes the rest."
        raise CaseError(
            "materials",
            f"no material covers {_listed(domain, index < 0)}. {remedy} The geometry holds "
            f"{_listed(domain)}.",
        )
    return index


def has_regions(case: Case) -> bool:
    """Whether any material is placed by a region."""
    return any(own.region is not None for own in case.materials.values())


def has_arrays(case: Case) -> bool:
    """Whether any property is an array, which fits only the cells before they are split."""
    return any(isinstance(value, np.ndarray) for own in case.materials.values() for _, value in own)


def with_regions(case: Case, domain: Domain, index: Array) -> Array:
    """The cells' materials, with each cell whose centre lies in a region given to that material."""
    for position, (name, material) in enumerate(case.materials.items()):
        if material.region is None:
            continue
        with under_key(key := f"materials.{name}.region"):
            condition = case.scope.bound(material.region, "xyz")
            if case.scope.is_uncertain(condition):
                raise CaseError(
                    "", 'it cannot be uncertain. For an uncertain thickness, use kind = "layers".'
                )
        inside = Field(key, condition)(domain.centres)
        if not np.isin(inside, (0, 1)).all():
            raise CaseError(key, 'it must be true or false, as "x < 0.01" is. Add a comparison.')
        index = np.where(inside > 0, np.int32(position), index)
    return index


def _covered(domain: Domain, phase: Any) -> Array:
    """The mask of the cells that a phase selects: a group's name, a label, or a range of labels."""
    if isinstance(phase, str) and not domain.groups and phase.isdecimal():
        phase = float(phase)
    if isinstance(phase, str):
        groups = [domain.groups[match_name(phase, domain.groups, "group of cells")]]
    else:
        low, high = phase if isinstance(phase, tuple) else (phase, phase)
        if not domain.groups:
            labels = domain.labels
            covered = (low <= labels) & (labels <= high)
            if labels.dtype.kind == "f":  # 0.1 in single precision is not the 0.1 of the case file.
                covered |= (labels == np.float32(low)) | (labels == np.float32(high))
            return covered
        numbered = ((n, cells) for n, cells in domain.groups.items() if n.lstrip("-").isdecimal())
        groups = [cells for name, cells in numbered if low <= int(name) <= high]
    covered = np.zeros(domain.cell_count, bool)
    for cells in groups:
        covered[cells] = True
    return covered


def _listed(domain: Domain, among: Array | None = None) -> str:
    """The groups or labels of some cells, in words, for a message."""
    among = np.ones(domain.cell_count, bool) if among is None else among
    if domain.groups:
        return "the groups " + ", ".join(n for n, c in domain.groups.items() if among[c].any())
    values = np.unique(domain.labels[among])
    if len(values) > 12:
        return f"{len(values)} values from {values[0]:.9g} to {values[-1]:.9g}"
    return "the value(s) " + ", ".join(f"{value:.9g}" for value in values)


def _property(
    domain: Domain,
    names: list[str],
    index: Array,
    key: str,
    values: Callable[[str, str, Array], Array],
) -> Array:
    """Join the `values` of one property in each material into one array over all cells."""
    parts = []
    for position, name in enumerate(names):
        with under_key(f"materials.{name}.{key}"):
            parts.append(values(name, key, index == position))
    tensor = any(part.ndim == 3 for part in parts)
    identity = np.eye(domain.dimension)
    result = np.empty((len(index), *identity.shape) if tensor else len(index))
    for position, part in enumerate(parts):
        scalar_among_tensors = tensor and part.ndim == 1
        result[index == position] = part[:, None, None] * identity if scalar_among_tensors else part
    return result


def _values(domain: Domain, given: Any, cells: Array, key: str) -> Array:
    """A property that is no formula, in the masked cells: (1 or cells,), or with (d, d) added."""
    dimension = domain.dimension
    if isinstance(given, float):
        return np.array([given])
    if isinstance(given, tuple):
        matrix = np.array(given)
        diagonal = for_each_axis(matrix.diagonal() if matrix.ndim == 2 else matrix, dimension, "")
        return (matrix if matrix.ndim == 2 else np.diag(diagonal))[None]
    if isinstance(given, str):
        values = domain.labels[cells].astype(float)
    elif callable(given):
        values = Field("", given)(domain.centres[cells])
    else:
        shapes = [(len(cells),), *([domain.grid[::-1]] if domain.grid else [])]
        tensors = [(len(cells), dimension, dimension)] if key == "conductivity" else []
        if given.shape not in shapes + tensors:
            wanted = " or ".join(map(str, shapes + tensors))
            raise CaseError("", f"the array has shape {given.shape}. Give it the shape {wanted}.")
        values = (given.ravel() if given.shape in shapes else given)[cells]
    return _checked(values, key)


def _checked(values: Array, key: str) -> Array:
    if not np.isfinite(values).all():
        raise CaseError("", "some cells have NaN or infinity. Give finite values.")
    if values.ndim == 3 and not np.allclose(values, values.swapaxes(1, 2), rtol=1e-10, atol=0):
        raise CaseError("", "some cells' matrices are not symmetric. Make entries ij and ji equal.")
    solid = np.linalg.eigvalsh(values[values.any(axis=(1, 2))]) if values.ndim == 3 else values
    least = solid.min(initial=np.inf)
    if least < 0 or (least == 0 and (key == "heat_capacity" or values.ndim == 3)):
        raise CaseError(
            "", f"some cells have {least:g}. Give them positive values, or a material of their own."
        )
    return values
