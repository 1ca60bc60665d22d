"""Notice gas-filled pores across which radiation would matter, but is not counted."""

from collections.abc import Iterator

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.geometry_table import Layers
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.interfaces import interfaces
from radheat_dolfinx.geometry.materials import STEFAN_BOLTZMANN, mean_conductivity
from radheat_dolfinx.remarks import Remark

_GAS_CONDUCTIVITY = 0.15  # In W/(m K). Even at 2000 K, air conducts less.
_GAS_CAPACITY = 1e4  # In J/(m³ K). Even a light foam holds more heat.
_HOT = 400.0  # In K.
_MATTERS = 0.25  # Radiation matters if it carries this share of what the gas conducts.


def unheeded_pores(
    case: Case, domain: Domain, material: Array, conductivity: Array, hottest: float
) -> Iterator[Remark]:
    """A note for each material that looks like a gas in hot, large pores. `hottest` is in K."""
    for index, (name, own) in enumerate(case.materials.items()):
        light = isinstance(own.heat_capacity, float) and own.heat_capacity < _GAS_CAPACITY
        if hottest < _HOT or not light or own.passes_radiation or own.extinction is not None:
            continue
        # A layer that states no heat capacity is far more often an insulation than a gas.
        if isinstance(case.geometry, Layers) and "heat_capacity" not in own.model_fields_set:
            continue
        if (inside := material == index).all() or not inside.any():
            continue
        if (gas := mean_conductivity(conductivity[inside]).max()) > _GAS_CONDUCTIVITY:
            continue
        area = np.linalg.norm(interfaces(domain, inside).vectors, axis=1).sum()
        chord = 4 * (domain.volumes @ inside) / area
        if (carried := 4 * STEFAN_BOLTZMANN * hottest**3 * chord / 2) > _MATTERS * gas:
            key = f"materials.{name}.transparent"
            yield Remark(
                "pores-not-transparent",
                key,
                f"If {name!r} is a gas, radiation across it could add about {carried:.1g} W/(m K) "
                f"at {hottest:.0f} K to its conductivity of {gas:.2g}. To count that, set {key} = "
                "true, and give the materials around it an emissivity.",
            )
