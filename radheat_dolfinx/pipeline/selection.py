"""Choose the cheapest space that meets the tolerance, and build it."""

import functools
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import chain

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.diagnostics.picard import picard_distance
from radheat_dolfinx.multiscale.basis import Basis
from radheat_dolfinx.multiscale.build import TooLarge
from radheat_dolfinx.pipeline.basis_source import Bases
from radheat_dolfinx.reduction.compress import Compression
from radheat_dolfinx.reduction.correctors import corrected, uncorrected
from radheat_dolfinx.reduction.estimator import Candidate, ErrorEstimator
from radheat_dolfinx.reduction.plan import FEW_SAMPLES, Choice, Plan, multiscale_choice
from radheat_dolfinx.reduction.references import Journal, fine_is_quicker, is_brief_in_kernel
from radheat_dolfinx.reduction.sample_choice import validation_draws
from radheat_dolfinx.reduction.target import Target
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.runtime.communicator import Communicator
from radheat_dolfinx.runtime.console import Console
from radheat_dolfinx.spaces.cem import Galerkin, MultiscaleSpace
from radheat_dolfinx.spaces.dense import CompressedSpace
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.abstract_space import Space
from radheat_dolfinx.stepping.kernel.selection import compiled_space
from radheat_dolfinx.stepping.stepper import Stages, Stepping
from radheat_dolfinx.storage.training_file import TrainingFile
from radheat_dolfinx.system.discretise import Discretisation
from radheat_dolfinx.system.equations import System

_LITTLE_WORK = 1_000_000  # NumPy does this many unknowns × steps × samples in a second.
# A space also costs about half a second of Python. In that time the kernel solves samples whose
# steps × multiplications in an iteration sum to this.
_OVERHEAD_OF_A_SPACE = 1e9
_PATHS_OF_A_SPACE = 24  # Training and validation cost as much as this many samples in the kernel.
_SMALLER = 4  # In NumPy, a compressed space pays if it is this many times smaller than the fine.
# From this many steps on, a path's error is far below the sum of what the solves of its steps may
# leave.
_MANY_STEPS = 50
_MANY_SHAPES = 40  # With this many spatial shapes of noise, solutions are taken to have high rank.
# A multiscale basis repays its cost from this many unknowns, and this many steps × samples.
_BASIS_PAYS_FROM = 5_000, 4_000
# How often a basis may gain modes, with and without correctors. Without, more modes gain too
# little.
_REFINEMENTS = {True: 4, False: 2}

type _Multiscale = Candidate[MultiscaleSpace]


def solver_tolerance(
    case: Case, target: Target, system: System, space: Space | None = None
) -> float:
    """The relative tolerance of the iterative solves in a space.

    It is usually well below the target's tolerance, and lower still where solves are cheap.
    """
    tolerance = min(target.tolerance, 1e-2)
    work = system.unknowns.total * system.steps * case.samples
    if system.general and case.samples > 1:
        # With properties that vary, each iteration gains less, so the last digits are costly.
        # Random microstructures have no reduced space, so their solves may use its share.
        is_rough = case.geometry.is_random and system.steps >= _MANY_STEPS
        return tolerance * (1 if is_rough or isinstance(space, CompressedSpace) else 1e-1)
    if system.steps < _MANY_STEPS or case.samples > 1:
        cheap = case.samples == 1 or work < 10 * _LITTLE_WORK
    else:
        cheap = work < _LITTLE_WORK / 2
    if cheap:
        return min(1e-2 * tolerance, 1e-8)
    return tolerance * (1e-1 if isinstance(space, MultiscaleSpace) else 1e-2)


@dataclass(frozen=True)
class Planner:
    """Chooses and builds the space of one run.

    Every rank takes each decision. The ranks that hold the fine system solve the training and
    validation paths.

    Attributes:
        comm: The ranks.
        console: Reports and times the stages.
        case: The case.
        equations: The assembled equations.
        stepping: The time stepping of the training and validation paths.
        bases: The source of multiscale bases.
        journal: Saves the progress of the training paths.
        target: The error that the space may have.
    """

    comm: Communicator
    console: Console
    case: Case
    equations: Discretisation
    stepping: Stepping
    bases: Bases
    journal: TrainingFile
    target: Target
    _early_picard: list[tuple[float, list[Remark]]] = field(default_factory=list, init=False)

    @property
    def system(self) -> System:
        """The fine equations."""
        return self.equations.system

    def on_system[T](self, work: Callable[[], T]) -> T:
        """Do work on the fine system, with the ranks that hold it."""
        return self.system.unknowns.run(self.comm, work)

    def plan(self) -> Plan:
        """Choose, build and validate the space to sample in. Collective."""
        method = self.case.method
        if method.space == "auto" and self.case.geometry.is_random:
            plan = self._plain(None, "each sample has its own microstructure")
        elif method.space == "auto":
            plan = self._cheapest()
        else:
            refinements = _REFINEMENTS[method.correctors]
            base = self._multiscale(refinements) if method.space == "cem" else None
            plan = self._plain(base, "as asked")
            if method.compress:
                plan = self._compressed(base, "as asked") or plan
        choice = plan.choice
        if method.compress and not choice.compress:
            text = "The solutions have no low rank at this tolerance, so they run uncompressed."
            choice = choice.warning(Remark("no-low-rank", "method.compress", text))
        if self.stepping.scheme == "picard":
            distance, warnings = self._picard_check()
            choice = replace(choice, picard_distance=distance).warning(*warnings)
        return replace(plan, choice=choice)

    def _picard_check(self) -> tuple[float, list[Remark]]:
        """The result of `picard_distance`, which an idle rank may have found already."""
        with self.console.stage("picard_check"):
            early = self.comm.broadcast(list(chain(*self.comm.gather(self._early_picard))))
            return early[0] if early else self.on_system(lambda: picard_distance(self._estimator))

    def error_of(self, space: Space, expected: float) -> float:
        """A space's error, measured closely enough to tell it from the `expected` one."""
        self._estimator.sharpen(Target(expected).reference_accuracy)
        return self._estimator.estimate(self._estimator.follow(space)).worst

    def _cheapest(self) -> Plan:
        """The plan for ``space = "auto"``: compressed, else multiscale, else fine, as each pays."""
        method, system, samples = self.case.method, self.system, self.case.samples
        futile = ""
        if samples <= FEW_SAMPLES:
            futile = "too few samples to repay a reduced space"
        elif self.on_system(self._fine_is_cheap):
            futile = "too small a case to repay a reduced space"
        tried = self._compressing and (method.compress or not futile)
        if tried and (plan := self._compressed(None, "the solutions have low rank")):
            if method.compress or self.on_system(lambda: self._is_cheaper(plan)):
                return plan
            futile = "the solutions' rank is too high for so small a mesh"
        if futile:
            return self._plain(None, futile)
        if tried:
            return self._multiscale_if_it_pays("the solutions have no low rank")
        if method.compress is False:
            return self._multiscale_if_it_pays("compress is off")
        return self._multiscale_if_it_pays(f"the noise has {system.noise_shapes.shape[1]} shapes")

    def _fine_is_cheap(self) -> bool:
        """Whether all samples in the fine space cost less than a reduced space and its check.

        The cost is a count of operations and not a time, so every run of a case chooses alike.
        """
        system, samples = self.system, self.case.samples
        compiled = compiled_space(FineSpace(system), samples) if fine_is_quicker(system) else None
        if compiled is None:
            return system.unknowns.total * system.steps * samples < _LITTLE_WORK
        path = compiled.iteration_work * system.steps
        return path * (samples - _PATHS_OF_A_SPACE) < _OVERHEAD_OF_A_SPACE

    def _is_cheaper(self, plan: Plan) -> bool:
        """Whether a sample takes fewer operations in a compressed space than in the fine one."""
        system, samples, space = self.system, self.case.samples, plan.space
        assert space is not None
        if not fine_is_quicker(system):
            return True
        own, fine = (compiled_space(s, samples) for s in (space, FineSpace(system)))
        if own is None or fine is None:
            return _SMALLER * space.size < system.unknowns.total
        return own.step_work < fine.step_work

    def _multiscale_if_it_pays(self, why: str) -> Plan:
        """The multiscale space if it repays its basis and meets the tolerance, else the fine one.

        `why` says why the run is not compressed.
        """
        system = self.system
        unknowns, work = _BASIS_PAYS_FROM
        if system.unknowns.distributed:
            return self._plain(None, f"{why}, and the mesh is too large or shared for a basis")
        if (
            system.multigrid
            or system.unknowns.total < unknowns
            or self.case.samples * system.steps < work
        ):
            return self._plain(None, f"{why}, and a multiscale basis would not repay its cost")
        try:
            base = self._multiscale(refinements=1)
        except TooLarge:
            return self._plain(None, f"{why}, and a multiscale basis does not fit in memory")
        if base.estimate.worst > self.target.tolerance:
            return self._plain(None, f"{why}, and the multiscale space misses the tolerance")
        return self._plain(base, f"{why}, and there are enough samples to repay a basis")

    @property
    def _few_shapes(self) -> bool:
        return self.system.noise_shapes.shape[1] < _MANY_SHAPES

    @property
    def _compressing(self) -> bool:
        """Whether compression is asked for, or is worth trying by default."""
        method = self.case.method
        if method.compress is None:
            return method.space == "auto" and self._few_shapes
        return method.compress

    @cached_property
    def _estimator(self) -> ErrorEstimator:
        validation = validation_draws(
            self.system.noise, self.case.samples, extremes=self._compressing
        )
        low_rank = self._compressing or self._few_shapes
        method = self.case.method
        if not self._compressing and (method.space == "fine" or not method.correctors):
            # No training paths will be wanted, and the kernel solves so few paths more quickly.
            low_rank = low_rank and not is_brief_in_kernel(self.system)
        probes = self.bases.body.probes
        keeps = self.comm.is_root or self.system.unknowns.distributed
        journal = self.journal if keeps else Journal()
        return ErrorEstimator(
            self.system, self.stepping, validation, probes, self.target, low_rank, journal
        )

    def _plain(self, base: _Multiscale | None, why: str) -> Plan:
        """The uncompressed plan: in the multiscale space `base`, or with None in the fine space."""
        if base is None:
            return Plan(None, Choice("fine", why))
        return Plan(
            base.space, multiscale_choice(self.case.method, self.target.tolerance, base, why)
        )

    def _compressed(self, base: _Multiscale | None, why: str) -> Plan | None:
        """The plan that compresses `base` or the fine space; None if compression fails."""
        with self.console.stage("compression", "solving training paths, and compressing"):
            shares = self.equations.balance.shares(self.system)
            compression = functools.cache(lambda: Compression(self._estimator, base, shares))
            if base is None:
                self._beside_validation(lambda: compression().first)
            found = self.on_system(lambda: compression().passing())
        if found is None:
            return None
        if base is not None and not base.meets(self.target.tolerance):
            base = replace(base, estimate=found.estimate)  # Its warning gives the final error.
        choice = replace(
            self._plain(base, why).choice,
            compress=True,
            estimate=asdict(found.estimate),
            compression={
                "rank": found.space.size,
                "points": sum(len(rule.points) for rule in found.space.points.rules),
            },
        )
        return Plan(found.space, choice)

    def _beside_validation(self, work: Callable[[], object]) -> None:
        """Do some work on the root, while a second rank solves the validation paths for it.

        With one rank, or with paths in an adaptive basis, nothing is done yet.
        """
        if self.comm.size == 1 or self.system.unknowns.distributed:
            return
        if not self.comm.once(lambda: self._estimator.has_plain_reference):
            return

        def on_root() -> list[Stages]:
            work()
            return []

        jobs = [on_root, lambda: list(self._estimator.exact().steps())]
        steps = self.comm.side_by_side(jobs, (2, 1))[1]
        if self.comm.is_root:
            self._estimator.adopt_reference(steps)

    def _multiscale(self, refinements: int) -> _Multiscale:
        """The multiscale space. Unless the case fixes the modes, they grow while it is too poor."""
        method, bases = self.case.method, self.bases
        given = self.comm.once(lambda: bases.given)
        basis = self.comm.once(bases.stored) or self._built(0)
        while True:
            found, design = self._checked(basis), basis.design
            fixed = method.modes is not None or given or design.left_out is None
            if found.meets(self.target.tolerance) or fixed or design.refinement >= refinements:
                break
            try:
                basis = self._built(design.refinement + 1)
            except TooLarge:
                break
        self.comm.once(lambda: bases.keep(basis))
        return found

    def _built(self, refinement: int) -> Basis:
        with self.console.stage("basis", "building the multiscale basis"):
            return self.bases.built(refinement)

    def _checked(self, basis: Basis) -> _Multiscale:
        """Project the equations onto a basis, add any correctors, and validate the space."""
        method = self.case.method
        finish = corrected if method.correctors else uncorrected
        with self.console.stage("correctors", "projecting onto the basis, and checking it"):
            galerkin = functools.cache(lambda: Galerkin.of(self.system, basis))
            self._beside_validation(galerkin)
            if self.comm.rank == 1 and self.stepping.scheme == "picard" and not self._early_picard:
                # This rank would otherwise be idle while the root validates the space.
                self._early_picard.append(picard_distance(self._estimator))
            return self.comm.once(
                lambda: finish(self._estimator, galerkin(), self.target.tolerance)
            )
