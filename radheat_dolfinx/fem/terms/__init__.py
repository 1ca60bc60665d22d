"""The terms of the equation, one file for each piece of physics."""

from radheat_dolfinx.fem.terms.conduction import conduction
from radheat_dolfinx.fem.terms.convection import convection
from radheat_dolfinx.fem.terms.heat_capacity import heat_capacity
from radheat_dolfinx.fem.terms.heating import heating
from radheat_dolfinx.fem.terms.interface import Physics
from radheat_dolfinx.fem.terms.radiation import surface_radiation, volume_radiation

PHYSICS: tuple[Physics, ...] = (
    heating,
    volume_radiation,
    convection,
    surface_radiation,
    conduction,
    heat_capacity,
)
"""What a run solves."""
