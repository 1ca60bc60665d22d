"""Decide whether the samples that a folder holds may be added to."""

from dataclasses import replace

import numpy as np

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.fem.discretise import discretise
from radheat_dolfinx.fem.noise import Draws, coincides
from radheat_dolfinx.pipeline.assembly import Model
from radheat_dolfinx.reduction.plan import Plan
from radheat_dolfinx.sampling.statistics import Recorder
from radheat_dolfinx.spaces.fine import FineSpace
from radheat_dolfinx.stepping.stepper import Stepping
from radheat_dolfinx.storage.fingerprint import same_equations

_AGREEMENT = 10  # times the tolerance: how closely the first sample must come out again


def corrected_since_format_1(case: Case, model: Model, stepping: Stepping) -> bool:
    """Whether this case's equations or random numbers differ from those of format 1."""
    noise = model.system.noise
    seed, terms = noise.seed, noise.sines.shape[1]
    if seed - 1 <= terms and seed - 2 < noise.modes and coincides(seed, seed - 1, seed - 2):
        return True
    former = discretise(case, model.body, stepping.tick, as_format_1=True)
    return not same_equations(former.system, model.system)


def repeats_first_sample(case: Case, model: Model, plan: Plan, stepping: Stepping) -> bool:
    """Whether the plan gives the probes that the checkpoint holds for its first sample."""
    assert model.earlier is not None
    if not case.output.probes:
        return True
    system, stored = model.system, model.earlier.kept_probes[..., :1]
    recorder = Recorder.of(system, plan.space, model.body.probes, case.saved_steps)
    space = plan.space or FineSpace(system)
    found = recorder(space, stepping(space, Draws(system.noise).take(0, 1)), 0, 1).kept_probes
    fields = system.on_all_nodes(model.earlier.fields.mean.T) + system.lifting[-1][:, None]
    scale = max(np.ptp(stored), np.ptp(fields))
    return bool(np.abs(found - stored).max() <= _AGREEMENT * case.method.tolerance * scale)


def afresh(model: Model, why: str) -> Model:
    """The model without its earlier samples, and a warning if it had any."""
    if model.earlier is not None:
        model.body.remarks.warn(
            f"The folder's {model.done:,} samples were not used, and all were sampled again: {why}."
        )
    return replace(model, earlier=None)
