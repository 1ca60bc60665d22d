"""Choose the cheapest space that meets the tolerance, build it, and keep it in the run's folder."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property

from radheat_dolfinx.case.case import Case
from radheat_dolfinx.errors import CaseError, under_key
from radheat_dolfinx.fem.balance import Ledger
from radheat_dolfinx.fem.system import System
from radheat_dolfinx.geometry.blocks import blocks_per_axis
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.multiscale.build import Medium, build_basis
from radheat_dolfinx.output.console import Console
from radheat_dolfinx.parallel import Team
from radheat_dolfinx.reduction.plan import Choice, Plan, missed_tolerance, multiscale_figures
from radheat_dolfinx.reduction.reducer import MANY_SHAPES, Candidate, Reducer
from radheat_dolfinx.spaces.multiscale import Galerkin, MultiscaleSpace
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.storage.basis_file import load_basis, save_basis
from radheat_dolfinx.storage.files import Unreadable
from radheat_dolfinx.storage.fingerprint import medium_fingerprint
from radheat_dolfinx.storage.folder import BASIS, Folder
from radheat_dolfinx.storage.space_file import load_plan, save_plan

_FEW_SAMPLES = 12  # pilots and trials are eleven paths
_LITTLE_WORK = 1_000_000  # unknowns × steps × samples that the fine space does in about a second
_REFINEMENTS = 2


@dataclass(frozen=True)
class Planner:
    """The root's side of planning. The other ranks only help to build bases, in `assist`."""

    team: Team
    console: Console
    case: Case
    body: Body
    system: System
    ledger: Ledger
    stepping: Stepping
    folder: Folder | None

    @staticmethod
    def assist(team: Team, case: Case) -> None:
        """Build bases with the root for as long as it asks."""
        while (refinement := team.broadcast(None)) is not None:
            medium: Medium = team.share(None)
            build_basis(team, medium, case.method, refinement)

    def plan(self) -> Plan:
        """The plan: the folder's, if the same run has made one there before."""
        folder, samples = self.folder, self.case.samples
        plan = folder and load_plan(folder, self.system, samples, self._stored_basis)
        if plan is None:
            plan = self._choose()
            if folder is not None and plan.space is not None and samples > 1:
                save_plan(folder, plan, samples)
        self.team.broadcast(None)
        return plan

    def _choose(self) -> Plan:
        method = self.case.method
        if method.space == "auto":
            return self._cheapest()
        base = self._multiscale() if method.space == "cem" else None
        plan = self._described(base, "as asked")
        return (
            self._compressed(base, plan, "as asked") or self._uncompressed(plan)
            if method.compress
            else plan
        )

    def _cheapest(self) -> Plan:
        method, system, samples = self.case.method, self.system, self.case.samples
        shapes = system.noise_shapes.shape[1]
        if samples <= _FEW_SAMPLES:
            cause = "too few samples to repay a reduced space"
        elif system.size * system.steps * samples < _LITTLE_WORK:
            cause = "too small a case to repay a reduced space"
        else:
            cause = ""
        plan = self._described(None, cause)
        if self._compressing and (not cause or method.compress):
            if compressed := self._compressed(None, plan, "the solutions have low rank"):
                return compressed
            cause = cause or ""
        if not cause:
            why = (
                f"the noise has {shapes} shapes"
                if shapes >= MANY_SHAPES
                else "the solutions have no low rank"
            )
            if method.compress is False and shapes < MANY_SHAPES:
                why = "compress is off"
            plan = self._multiscale_if_it_pays(why)
        return self._uncompressed(plan) if method.compress else plan

    def _multiscale_if_it_pays(self, why: str) -> Plan:
        system = self.system
        if system.multigrid or system.size < 5_000 or self.case.samples * system.steps < 4_000:
            return self._described(None, f"{why}, and a multiscale basis would not repay its cost")
        try:
            base = self._multiscale()
        except CaseError as error:
            if error.key != "method.blocks" or self.team.size > 1:
                raise
            return self._described(None, f"{why}, and a multiscale basis does not fit in memory")
        if base.estimate.worst > self.case.method.tolerance:
            return self._described(None, f"{why}, and the multiscale space misses the tolerance")
        return self._described(base, f"{why}, and there are enough samples to repay a basis")

    @property
    def _compressing(self) -> bool:
        method = self.case.method
        if method.compress is None:
            return method.space == "auto" and self.system.noise_shapes.shape[1] < MANY_SHAPES
        return method.compress

    @cached_property
    def _reducer(self) -> Reducer:
        case = self.case
        return Reducer(
            self.system,
            self.stepping,
            case.samples,
            case.saved_steps,
            case.method.tolerance,
            self._compressing,
        )

    def _compressed(
        self, base: Candidate[MultiscaleSpace] | None, plan: Plan, why: str
    ) -> Plan | None:
        with self.console.stage("compression", "running pilot paths, and compressing"):
            found = self._reducer.compressed(base, self.ledger.tests(self.system))
        if found is None:
            return None
        figures = {"rank": found.space.size, "points": len(found.space.points.nodes)}
        choice = replace(
            plan.choice,
            reason=why,
            compress=True,
            estimate=asdict(found.estimate),
            compression=figures,
        )
        return Plan(found.space, choice)

    @staticmethod
    def _uncompressed(plan: Plan) -> Plan:
        warning = "The solutions have no low rank at this tolerance, so they run uncompressed."
        return replace(plan, choice=replace(plan.choice, warnings=[*plan.choice.warnings, warning]))

    def _described(self, base: Candidate[MultiscaleSpace] | None, why: str) -> Plan:
        if base is None:
            return Plan(None, Choice("fine", why))
        method, design, worst = self.case.method, base.space.basis.design, base.estimate.worst
        choice = Choice(
            "cem",
            why,
            estimate=asdict(base.estimate),
            multiscale=multiscale_figures(design, base.space.vectors.shape[1]),
            warnings=[missed_tolerance(method, design, worst)] if worst > method.tolerance else [],
        )
        return Plan(base.space, choice)

    def _multiscale(self) -> Candidate[MultiscaleSpace]:
        """The corrected multiscale space, with more modes if they are ours to choose and needed."""
        method = self.case.method
        basis = self._stored_basis()
        kept = basis is not None and method.basis is not None and method.basis.exists()
        basis = basis or self._built(0)
        while True:
            with self.console.stage("correctors", "correcting the basis, and checking it"):
                found = self._reducer.corrected(Galerkin.of(self.system, basis), method.correctors)
            final = basis.design.refinement >= _REFINEMENTS or basis.design.left_out is None
            if self._reducer.passes(found) or method.modes is not None or kept or final:
                break
            basis = self._built(basis.design.refinement + 1)
        if method.basis is not None and not kept:
            save_basis(method.basis, basis, self._medium)
        return found

    def _built(self, refinement: int) -> Basis:
        system, body = self.system, self.body
        with self.console.stage("basis", "building the multiscale basis"):
            self.team.broadcast(refinement)
            medium = Medium(
                body.domain, body.properties.conductivity, system.free, system.stiffness
            )
            basis = build_basis(self.team, self.team.share(medium), self.case.method, refinement)
        assert basis is not None
        if self.folder is not None:
            save_basis(self.folder.path / BASIS, basis, self._medium, self.folder.case)
        return basis

    def _stored_basis(self) -> Basis | None:
        method = self.case.method
        if method.basis is not None and method.basis.exists():
            with under_key("method.basis"):
                return self._as_asked(load_basis(method.basis, self._medium))
        if self.folder is None or self.folder.holds(BASIS) is None:
            return None
        try:
            return load_basis(self.folder.path / BASIS, self._medium)
        except Unreadable:
            return None

    def _as_asked(self, basis: Basis) -> Basis:
        method, design = self.case.method, basis.design
        blocks = method.blocks and blocks_per_axis(self.body.domain, method.blocks)
        for key, wanted, held in (
            ("blocks", blocks, design.blocks),
            ("modes", method.modes and {method.modes}, set(design.modes)),
            ("layers", method.layers, design.layers),
            ("relaxed", method.relaxed, design.relaxed),
        ):
            if wanted is not None and wanted != held:
                raise CaseError(
                    "",
                    f"{method.basis} has {key} = {held}, not {wanted}. Name another file, or delete it.",
                )
        return basis

    @cached_property
    def _medium(self) -> str:
        return medium_fingerprint(self.case, self.body)
