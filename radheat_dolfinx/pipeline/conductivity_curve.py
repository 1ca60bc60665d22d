"""The effective conductivity of a body at each of some temperatures, with and without radiation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.output_table import Output
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.expressions.expression import Expression
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.materials import STEFAN_BOLTZMANN
from radheat_dolfinx.homogenisation.joined import Joined
from radheat_dolfinx.homogenisation.pore_rays import PoreRays, Pores, pore_rays, pores
from radheat_dolfinx.homogenisation.radiative import Radiation, with_stand_in
from radheat_dolfinx.homogenisation.tensor import Homogeniser, Tensor
from radheat_dolfinx.radiation.walls import Role, cells_of
from radheat_dolfinx.remarks import Remark, Remarks

_CHORDS = 5  # A body that is fewer mean chords wide does not stand for its material.
_MANY_LOST = 2e-3  # If more of the rays meet no wall, the pores are taken to run on without end.


@dataclass(frozen=True)
class Medium:
    """A body with its materials. Only the root has one.

    Attributes:
        domain: The mesh with its labels.
        material: The index of each cell's material.
        conductivities: At each temperature, the cells' conductivity without and with Rosseland's.
            Equal arrays are the same object.
        remarks: The remarks on the body.
        joined: The contacts, if there are any.
    """

    domain: Domain
    material: Array
    conductivities: list[tuple[Array, Array]]
    remarks: Remarks
    joined: Joined | None

    @property
    def cut_domain(self) -> Domain:
        """The mesh with the nodes that its contacts double, on which the fields lie."""
        return self.joined.contacts.cut.domain if self.joined else self.domain


@dataclass(frozen=True)
class Point:
    """The effective conductivity at one temperature, by `conduction` alone and in `total`."""

    temperature: float | None
    conduction: Tensor
    total: Tensor


def variants(case: Case) -> tuple[Case, Case]:
    """The case without Rosseland's conductivity, and with it for semi-transparent materials too."""
    opaque = dict.fromkeys(("extinction", "absorption", "scattering", "refractive_index"))
    bare, thick = dict(case.materials), dict(case.materials)
    for name, own in case.materials.items():
        bare[name] = own.replace(**opaque) if own.extinction or own.is_semi_transparent else own
        if own.is_semi_transparent:
            laws = (
                case._property(name, q).value for q in (Quantity.ABSORPTION, Quantity.SCATTERING)
            )
            extinction = sum(_nominal(case, law or 0.0, 0.0) for law in laws)
            if not extinction > 0:
                raise CaseError(
                    f"materials.{name}.absorption", "it and the scattering cannot both be 0."
                )
            thick[name] = bare[name].replace(
                extinction=extinction, refractive_index=own.refractive_index
            )
    unused: dict[str, object] = {
        "boundary": dict.fromkeys(case.boundary),
        "noise": None,
        "output": Output(),
    }
    unused |= {"measurements": dict.fromkeys(case.measurements), "accuracy": {"chance": None}}
    return case.replace(materials=bare, **unused), case.replace(materials=thick, **unused)


def _nominal(case: Case, law: Expression | float, temperature: float) -> float:
    return float(
        law(case.scope.nominal | {"T": temperature}) if isinstance(law, Expression) else law
    )


def curve(
    solver: Homogeniser,
    case: Case,
    medium: Medium | None,
    temperatures: list[float | None],
    bound: bool,
) -> tuple[list[Point], Pores | None]:
    """The conductivity at each temperature, and the pores if radiation crosses any. Collective.

    The rays are traced once. Only the first temperature has a lower `bound`, and keeps its fields.
    """
    comm, nothing = solver.comm, np.zeros(0)
    found, rays = _traced(solver, case, medium) if temperatures[0] is not None else (None, None)
    pairs = medium.conductivities if medium else [(nothing, nothing)] * len(temperatures)
    keys = comm.broadcast([[id(own) for own in pair] for pair in pairs])
    joined = comm.once(lambda: medium.joined if medium else None)
    solved: dict[int, Tensor] = {}
    points: list[Point] = []
    for temperature, (bare, thick), (bare_key, thick_key) in zip(
        temperatures, pairs, keys, strict=True
    ):
        if len(temperatures) > 1:
            solver.console.say(f"at a temperature of {temperature:g}")
        if joined:
            earlier, solver = solver.joined, replace(solver, joined=joined.at(case, temperature))
            if solver.joined and earlier and earlier.conductances != solver.joined.conductances:
                solved = {}
        for key, own in (thick_key, thick), (bare_key, bare):
            if key not in solved:
                solved[key] = solver.conducting(own, bound and not (solved or points))
        total = solved[thick_key]
        if found and rays and temperature is not None and temperature + case.problem.zero > 0:
            slope = 4 * STEFAN_BOLTZMANN * (temperature + case.problem.zero) ** 3
            emissivities = _emissivities(case, temperature, found)
            rough = thick
            if medium:
                clear = cells_of(case, medium.material, "transparent")
                rough = with_stand_in(thick, clear, slope * found.mean_chord / 3)
            radiation = Radiation(found.walls, rays, emissivities, slope)
            total = replace(solver.radiating(thick, rough, radiation), lower=total.lower)
        solved = {key: replace(own, fields={}) for key, own in solved.items()}
        points.append(
            Point(temperature, solved[bare_key], replace(total, fields={}) if points else total)
        )
    return points, found


def _traced(
    solver: Homogeniser, case: Case, medium: Medium | None
) -> tuple[Pores | None, PoreRays | None]:
    """The body's pores and this rank's rays across them, if it has pores. Collective."""
    comm, domain = solver.comm, solver.domain
    if not any(own.transparent for own in case.materials.values()):
        return None, None
    with solver.console.stage("rays", "tracing rays across the pores"):
        found = comm.share(
            pores(case, domain, medium.material, solver.periodic) if medium else None
        )
        if found is None:
            return None, None
        if not (found.walls.roles == Role.WALL).any():
            raise CaseError(
                "materials",
                "the transparent phase touches nothing opaque, so its radiation has no limit.",
            )
        period = domain.extent if solver.periodic else None
        rays = pore_rays(comm, found.walls, case.method.rays, period)
    if medium:
        medium.remarks.warn(*_doubts(domain, found, rays, solver.axes))
    return found, rays


def _doubts(domain: Domain, found: Pores, rays: PoreRays, axes: list[int]) -> Iterator[Remark]:
    """Warn of a body whose copies let radiation travel farther than its material would."""
    if (chords := domain.extent[axes].min() / found.mean_chord) < _CHORDS:
        yield Remark(
            "small-for-its-pores",
            "geometry",
            f"Along the shortest of the axes that are computed, the body is only {chords:.2g} mean "
            "chords of its pores long. Its mirrored or periodic copies may have open corridors, "
            "and the radiative conductivity is that of the copies. Unless the material does "
            f"repeat, take {_CHORDS} chords or more.",
        )
    if rays.lost > _MANY_LOST * rays.launched:
        yield Remark(
            "rays-lost",
            "geometry",
            f"{rays.lost / rays.launched:.1%} of the rays met no wall, and are left out. Along "
            "straight channels the radiative conductivity has no finite value.",
        )


def _emissivities(case: Case, temperature: float, found: Pores) -> Array:
    """The emissivity of each facet at a temperature, with the nominal parameters."""
    values = np.ones(
        len(case.materials) + 1
    )  # The last entry serves the facets that have no owner.
    for index, own in enumerate(case._properties(Quantity.WALL_EMISSIVITY)):
        if index not in found.walls.owners:
            continue
        if not isinstance(own.value, float | Expression) or any(
            "x" in law.variables for law in own.expressions
        ):
            raise CaseError(own.key, "here a function for it must take T alone. Or give a number.")
        values[index] = _nominal(case, own.value, temperature)
        if fault := own.quantity.fault(values[[index]]):
            raise CaseError(own.key, f"it {fault} at T = {temperature:g}. Check its units.")
    return values[found.walls.owners]
