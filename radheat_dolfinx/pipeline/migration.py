"""Take up the folders that release 1.0 wrote.

The fingerprint of 1.0 covers the case's keys as they were spelt, but not the boundaries' faces. The
equations of 1.0 have a consistent mass matrix, and take the loads only at the ends of the steps and
at the quadrature points. Reduced spaces were checked only at the saved times. Where any of this
makes a difference to a case, the stored work is done again.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from radheat_dolfinx.algebra.layout import Layout
from radheat_dolfinx.arrays import Array
from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.loads.sampler import Sampler
from radheat_dolfinx.pipeline.selection import Planner
from radheat_dolfinx.reduction.plan import Plan
from radheat_dolfinx.remarks import Remark, Remarks
from radheat_dolfinx.stochastic.noise import coincides
from radheat_dolfinx.storage.fingerprint import MARK, digest, medium_fingerprint
from radheat_dolfinx.storage.folder import CHECKPOINT, SPACE, Folder
from radheat_dolfinx.storage.space_file import load_plan
from radheat_dolfinx.system.discretise import discretise
from radheat_dolfinx.system.equations import System
from radheat_dolfinx.system.formulation import formulate
from radheat_dolfinx.timegrid.time_scheme import TimeScheme

_NOT_IN_FINGERPRINT = (
    ("sampling", "samples"),
    ("method", "basis"),
    ("method", "distribute"),
    ("geometry", "file"),
    ("accuracy", "estimate"),
)
_SLACK = 3  # A stored space may err by this times its claim: early steps err more than saved ones.
_ROUNDING = 1e-8  # Two sets of equations that differ by less than this fraction count as the same.


@dataclass(frozen=True)
class Verdict:
    """What may be kept of a folder's work. The defaults are those for a later release's folder.

    Attributes:
        old_samples: Whether the checkpoint is of release 1.0.
        space_stands: Whether the stored space may be used.
        against_samples: Why the samples must be solved again; None if they need not.
    """

    old_samples: bool = False
    space_stands: bool = True
    against_samples: str | None = None

    @property
    def warnings(self) -> list[Remark]:
        """The warnings to give if the samples are kept."""
        if not self.old_samples:
            return []
        text = (
            "The checkpoint is of format 1, so its faces could not be checked. If a boundary has "
            "moved to other faces since, use another folder."
        )
        return [Remark("old-checkpoint", "", text)]


def with_old_fingerprint(
    folder: Folder, case: Case, body: Body, tick: Callable[[], None]
) -> Folder:
    """The folder, which also knows the case by its fingerprint of 1.0 if it holds such files."""
    if not any(map(_is_old, folder.fingerprints())):
        return folder
    tables = case.as_dict(defaults=False)
    for table, key in _NOT_IN_FINGERPRINT:
        tables.get(table, {}).pop(key, None)
    if tables.get("time", {}).get("order") == 1:
        del tables["time"]["order"]
    # The order of probes and materials is that of the results' columns and numbers.
    order = [list(case.output.probes), list(case.materials)]
    stated = {name: keys for name, keys in tables.items() if keys}
    text = json.dumps([stated, order], sort_keys=True)
    arrays = [body.domain.labels, body.properties.radiation, body.properties.heat_capacity]
    if "<function>" in text:
        old = _old_system(case, body, Layout(len(body.fixed)), tick)
        arrays += [old.initial, old.noise_shapes, old.noise.sines, old.noise.envelopes]
        arrays += _summed_loads(old)
    return replace(folder, former=digest(text + medium_fingerprint(case, body), arrays))


def review(planner: Planner, folder: Folder, plan: Plan | None) -> Verdict:
    """Judge the folder's space and samples. `plan` is the folder's plan, if that suits the run."""
    old_space, old_samples = planner.comm.once(
        lambda: [_is_old((folder.holds(name) or {}).get("case")) for name in (SPACE, CHECKPOINT)]
    )
    if not (old_space or old_samples):
        return Verdict()
    if planner.on_system(lambda: _is_corrected_since(planner)):
        return Verdict(old_samples, False, "this version corrects the case's answer")
    if old_space and not _holds_at_every_step(planner, folder, plan):
        why = "their reduced space misses an event between the saved times"
        return Verdict(old_samples, False, why if old_samples else None)
    return Verdict(old_samples)


def _is_old(fingerprint: str | None) -> bool:
    return fingerprint is not None and not fingerprint.startswith(MARK)


def _old_system(case: Case, body: Body, nodes: Layout, tick: Callable[[], None]) -> System:
    """The equations as release 1.0 had them."""
    scheme = TimeScheme.euler(case.times, case.saved_steps)
    even = replace(scheme, times=np.linspace(0, scheme.end, len(scheme.times)))
    sampler = Sampler(even, Remarks(), resolving=False)
    given = nodes.first(lambda: formulate(case, body, scheme=scheme, sampler=sampler))
    return discretise(given, body, nodes, tick).system


def _is_corrected_since(planner: Planner) -> bool:
    """Whether the case's equations or its random numbers differ from those of release 1.0."""
    system, noise = planner.system, planner.system.noise
    seed = noise.seed
    if seed - 1 <= noise.terms and seed - 2 < noise.modes and coincides(seed, seed - 1, seed - 2):
        return True
    old = _old_system(planner.case, planner.equations.body, system.nodes, planner.stepping.tick)

    def largest(values: Array) -> float:
        return system.nodes.extremes(np.abs(values))[1]

    pairs = zip(_sketch(old), _sketch(system), strict=True)
    return not all(largest(before - now) <= _ROUNDING * largest(now) for before, now in pairs)


def _sketch(system: System) -> list[Array]:
    """A few vectors that change if the mass, the noise or the loads change."""
    noise = system.noise
    mix = np.cos(np.arange(system.steps + 1))
    shapes = system.noise_shapes.reshape(system.size, noise.modes, noise.envelopes.shape[1])
    return [
        system.mass @ np.cos(np.arange(system.size)),
        shapes.sum(axis=1) @ (noise.envelopes.T @ (mix * noise.sines.sum(axis=1))),
        *_summed_loads(system),
    ]


def _summed_loads(system: System) -> list[Array]:
    """The loads and the lifting, each summed over the times with uneven weights."""
    mix = np.cos(np.arange(system.steps + 1))
    return [history.shapes @ (mix @ history.factors) for history in (system.loads, system.lifting)]


def _holds_at_every_step(planner: Planner, folder: Folder, plan: Plan | None) -> bool:
    """Whether the stored space is about as good as it claims, or as the tolerance asks."""
    plan = plan or planner.on_system(
        lambda: load_plan(folder, planner.system, None, planner.bases.stored)
    )
    if plan is None or (space := plan.space) is None:
        return True
    claimed = max(planner.target.tolerance, (plan.choice.estimate or {})["worst"])
    with planner.console.stage("check", "checking the stored space at every step"):
        return planner.on_system(lambda: planner.error_of(space, claimed)) <= _SLACK * claimed
