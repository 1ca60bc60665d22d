"""Solve the cell problems of a case's bodies: on finer and finer meshes, and for each sample."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case import values
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.case.properties import Quantity
from radheat_dolfinx.diagnostics.pores import unheeded_pores
from radheat_dolfinx.diagnostics.property_checks import tables_left_behind
from radheat_dolfinx.errors import CaseError, in_sample
from radheat_dolfinx.estimation import memory
from radheat_dolfinx.geometry.body import build_medium
from radheat_dolfinx.geometry.contacts.joints import find_contacts
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.specimen import Specimen
from radheat_dolfinx.homogenisation.joined import Joined
from radheat_dolfinx.homogenisation.pore_rays import Pores
from radheat_dolfinx.homogenisation.tensor import Homogeniser
from radheat_dolfinx.pipeline.assembly import from_geometry
from radheat_dolfinx.pipeline.conductivity_curve import Medium, Point, curve, variants
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console

_SHARED_FROM = 40_000  # Ranks share a mesh from this many nodes; below, messages cost too much.
_SHRINK = 0.6  # Each mesh that is tried has cells of this share of the size of the one before.
_SETTLED = 1e-3  # A chosen mesh is fine enough once its relative error is below this.
_PLENTY = {2: 100_000, 3: 30_000}  # No mesh with more nodes is refined further, by dimension.
_MANY = 0.1  # If every sample needs such a mesh, it may have only this share of those nodes.


@dataclass(frozen=True)
class Homogenisation:
    """What `conductivity` is asked for. All methods are collective.

    Attributes:
        case: The case.
        temperatures: The temperatures, or one None.
        axes: The names of the axes; empty for all.
        periodic: Whether the sides are periodic.
        lower_bound: Whether to find the lower bound too.
    """

    case: Case
    temperatures: list[float | None]
    axes: list[str]
    periodic: bool
    lower_bound: bool

    def of_specimen(
        self, ranks: Communicator, console: Console, specimen: Specimen | None
    ) -> tuple[Medium | None, list[Point], Pores | None]:
        """A body, its conductivity at each temperature, and its pores, on the root at least."""
        case = self.case
        domain, medium = _medium(ranks, console, case, self.temperatures, specimen, self.periodic)
        names = "xyz"[: domain.dimension]
        axes = sorted({names.index(checked_word("axes", x, *names)) for x in self.axes or names})

        def solved(comm: Communicator) -> tuple[list[Point], Pores | None]:
            comm.once(lambda: memory.require_room_for_cell_problem(domain, comm.size, comm.on_node))
            solver = Homogeniser(comm, console, domain, axes, self.periodic)
            return curve(solver, case, medium, self.temperatures, self.lower_bound)

        pays = not ranks.crowded and domain.node_count >= _SHARED_FROM
        wanted = pays if case.method.distribute is None else case.method.distribute
        if wanted and memory.may_share(case, ranks.lossy, medium.remarks if medium else Remarks()):
            return medium, *solved(ranks)
        if not ranks.is_root:
            return None, [], None
        with ranks.alone() as root:
            return medium, *solved(root)

    def chosen_mesh(self, ranks: Communicator, console: Console) -> tuple[Specimen | None, Remarks]:
        """The first sample's specimen, if the mesh is chosen or random, and a note on its error."""
        case, remarks = self.case, Remarks()
        if not case.geometry.chooses_mesh:
            first = ranks.once(partial(Specimen.first, case)) if case.geometry.is_random else None
            return first, remarks
        conduction = replace(self, temperatures=self.temperatures[:1], lower_bound=False)
        specimen, before = Specimen(), np.full((), np.inf)
        while True:
            medium, points, _ = conduction.of_specimen(ranks, Console(False), specimen)
            domain, found = ranks.once(partial(_outcome, medium, points))
            # The error is taken to fall with the first power of the size, as it does at a corner.
            change = np.nanmax(np.abs(found - before) / np.maximum(found, np.finfo(float).tiny))
            error = change * _SHRINK / (1 - _SHRINK)
            most = _PLENTY[domain.dimension] * (_MANY if case.geometry.is_random else 1)
            if error <= _SETTLED or (domain.node_count > most and np.isfinite(error)):
                break
            console.say(f"choosing the mesh: {domain.node_count:,} nodes are too few")
            shrink = np.full((domain.cell_count, domain.dimension), _SHRINK)
            specimen, before = ranks.once(partial(specimen.finer, case, domain, shrink)), found
        text = (
            f"The chosen mesh has {domain.node_count:,} nodes. From the mesh before it, the "
            f"conductivity may be off by about {100 * error:.2g} %."
        )
        remarks.note(Remark("mesh-chosen", "geometry.cells", text))
        return specimen, remarks

    def of_other_samples(
        self, ranks: Communicator, console: Console, first: Specimen | None
    ) -> list[list[Point]]:
        """The conductivities of the random microstructures after the first, shared by the ranks."""
        count = self.case.sampling.samples
        if first is None or not self.case.geometry.is_random:
            return []
        with (
            console.stage("sampling"),
            console.progress(1, count) as progress,
            ranks.alone() as own,
        ):

            def solved(number: int) -> list[Point]:
                with in_sample(number):
                    points = self.of_specimen(own, Console(False), replace(first, sample=number))[1]
                progress(number + 1)
                return [
                    Point(
                        p.temperature, replace(p.conduction, fields={}), replace(p.total, fields={})
                    )
                    for p in points
                ]

            works = [partial(solved, number) for number in range(1, count)]
            return ranks.side_by_side(works, [1] * len(works))


def _outcome(medium: Medium | None, points: list[Point]) -> tuple[Domain, Array]:
    assert medium is not None
    return medium.domain, points[0].conduction.values.diagonal()


def checked_word(key: str, word: str, *known: str) -> str:
    """The known word that an argument spells."""
    try:
        return values.choice(*known)(word)
    except ValueError as error:
        raise CaseError(key, str(error)) from None


def _medium(
    comm: Communicator,
    console: Console,
    case: Case,
    temperatures: list[float | None],
    specimen: Specimen | None,
    periodic: bool,
) -> tuple[Domain, Medium | None]:
    """The mesh without its labels, and on the root alone the whole medium. Collective."""
    bare, thick = variants(case)
    is_varying = any(own.extinction for own in thick.materials.values())
    if temperatures[1:]:
        is_varying |= any(own.expressions for own in case._properties(Quantity.CONDUCTIVITY))
    built: list[Medium] = []

    def build(_: Case) -> Domain:
        first = specimen or Specimen.first(case)
        domain, properties, remarks = build_medium(thick, temperatures[0], first)
        contacts = find_contacts(case, domain, properties, remarks)
        joined = (
            Joined.of(case, contacts, properties, periodic) if case.contact or domain.ties else None
        )
        known = [properties.conductivity]

        def conductivity(own: Case, temperature: float | None) -> Array:
            if not is_varying or (own is thick and temperature == temperatures[0]):
                return known[0]
            found = build_medium(own, temperature, first)[1].conductivity
            known.append(next((old for old in known if np.array_equal(old, found)), found))
            return known[-1]

        pairs = [(conductivity(bare, own), conductivity(thick, own)) for own in temperatures]
        built.append(Medium(domain, properties.material, pairs, remarks, joined))
        _remark_on(case, built[0], temperatures)
        return domain.unlabelled()

    return from_geometry(comm, console, case, build), built[0] if comm.is_root else None


def _remark_on(case: Case, medium: Medium, temperatures: list[float | None]) -> None:
    """Add the remarks on tables that end too soon, and on radiation that is left out."""
    remarks, given = medium.remarks, [own for own in temperatures if own is not None]
    if given:
        remarks.warn(*tables_left_behind(case, np.array(given)))
        cells = medium.material, medium.conductivities[int(np.argmax(given))][0]
        remarks.note(*unheeded_pores(case, medium.domain, *cells, max(given) + case.problem.zero))
    for name, own in case.materials.items():
        if own.transparent and not given:
            text = f"Radiation across {name!r} is left out. To count it, give --temperature."
            remarks.note(Remark("radiation-left-out", f"materials.{name}.transparent", text))
        if own.is_semi_transparent:
            text = (
                f"{name!r} counts with Rosseland's conductivity, which holds only where it "
                "is optically thick between its opaque neighbours."
            )
            remarks.note(Remark("rosseland-taken", f"materials.{name}.absorption", text))
