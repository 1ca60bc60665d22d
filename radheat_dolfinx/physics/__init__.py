"""The terms of the equation, one file for each piece of physics."""

from radheat_dolfinx.physics.conduction import conduction
from radheat_dolfinx.physics.contact import contact
from radheat_dolfinx.physics.convection import convection
from radheat_dolfinx.physics.heat_capacity import heat_capacity
from radheat_dolfinx.physics.heating import heating
from radheat_dolfinx.physics.material_source import material_sources
from radheat_dolfinx.physics.radiation import surface_radiation, volume_radiation
from radheat_dolfinx.physics.terms import Physics
from radheat_dolfinx.physics.transport import transport

PHYSICS: tuple[Physics, ...] = (
    heating,
    material_sources,
    volume_radiation,
    convection,
    surface_radiation,
    conduction,
    contact,
    transport,
    heat_capacity,
)
"""The functions whose terms make up the equation of every run."""
