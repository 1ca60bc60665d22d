"""The axes of the table of features, and the mixes of their values that are run.

A mix takes one value from each axis. A new feature adds its value here, and its meaning in
`problem.py` or `bodies.py`.
"""

import itertools
import math
import random
from collections.abc import Iterator

from features.bodies import LAYERED_BODIES, RANDOM_BODIES, SOLID_BODIES

SEARCHES = "fit", "size", "chance"
STUDIES = "model", *SEARCHES

type Mix = dict[str, str]

AXES = {
    "body": [
        "grid",
        "upright grid",
        "3D grid",
        "image",
        "rod",
        "pipe",
        "triangles",
        "quadrilaterals",
        "tetrahedra",
        "hexahedra",
        "wedges",
        "mixed solids",
        "layers",
        "layered pipe",
        "regions",
        "parts",
        "discs",
        "fibres",
    ],
    "material": [
        "constant",
        "radiating",
        "k(T)",
        "orthotropic k(T)",
        "jump in k",
        "tables",
        "latent heat",
        "extinction",
        "uncertain",
    ],
    "front": [
        "flux",
        "held",
        "convection",
        "radiation",
        "h(T)",
        "uncertain emissivity",
        "switch",
        "enclosure",
        "open",
    ],
    "travel": ["none", "transparent", "semi-transparent", "refracting"],
    "joint": ["perfect", "conductance", "resistance(T)"],
    "source": ["none", "constant", "of T"],
    "shape": ["certain", "thickness", "random"],
    "questions": ["temperatures", "flow and trough"],
    "study": ["run", "draws", *STUDIES],
    "back": ["convection", "held"],
    "load": ["smooth", "table", "pulse"],
    "time": ["steady", "euler", "bdf2", "chosen", "picard"],
    "randomness": ["none", "parameter", "noise", "both"],
    "scale": ["kelvin", "celsius"],
    "space": ["auto", "fine", "compressed", "cem", "compressed cem"],
    "ranks": ["1", "2", "3", "2, shared", "3, shared", "2 nodes", "2 nodes, shared"],
    "solver": ["direct", "multigrid"],
    "refine": ["1", "2", "chosen"],
    "estimates": ["no", "yes"],
    "stopped": ["no", "yes"],
    "kernel": ["on", "off"],
}

# These put a nonlinear term on the front or in the front layer, so only some ranks have it.
_LOCAL_TERMS = [
    ("front", "radiation"),
    ("front", "h(T)"),
    ("material", "radiating"),
    ("material", "k(T)"),
    ("material", "latent heat"),
    ("travel", "transparent"),
    ("travel", "semi-transparent"),
    ("joint", "resistance(T)"),
    ("source", "of T"),
]
# These values mean something only on some bodies.
_BODIES = {
    ("solver", "multigrid"): SOLID_BODIES,
    ("refine", "chosen"): (*LAYERED_BODIES, "regions", "discs"),
    ("shape", "thickness"): LAYERED_BODIES,
    ("shape", "random"): RANDOM_BODIES,
}
_USUAL_RANKS = "1", "2", "2, shared"
_DEALT_OUT = {"space", "study", "shape", "travel", "joint", "stopped", "solver"}
# Roughly, the factor by which a value slows a mix. A job of several ranks holds both cores.
_SLOWER = {
    "body": dict.fromkeys(SOLID_BODIES, 1.5),
    "material": {"jump in k": 1.5, "latent heat": 1.5},
    "travel": {"transparent": 1.2, "semi-transparent": 1.5, "refracting": 1.5},
    "shape": {"random": 2},
    "study": dict.fromkeys(SEARCHES, 3),
    "time": {"euler": 1.7, "bdf2": 2, "picard": 1.7, "chosen": 3},
    "randomness": {"parameter": 1.2, "noise": 1.4, "both": 1.5},
    "space": {"compressed": 1.3, "cem": 2, "compressed cem": 2},
    "ranks": {"2": 2, "2, shared": 5, "3": 3, "3, shared": 9, "2 nodes": 2, "2 nodes, shared": 9},
    "solver": {"multigrid": 2.5},
    "refine": {"2": 1.5, "chosen": 2},
    "estimates": {"yes": 2},
    "stopped": {"yes": 1.3},
    "kernel": {"off": 1.7},
}
_OVERHEAD = 10  # Each mix is charged this much besides its own cost, which keeps their number down.


def refusal(mix: Mix) -> str | None:
    """The key for which the package refuses a mix, or a part of one; None if it does not."""
    if mix.get("time") == "steady" and mix.get("randomness") in ("noise", "both"):
        return "noise"
    if "cem" in mix.get("space", "") and "shared" in mix.get("ranks", ""):
        return "method.distribute"
    if mix.get("shape") == "random" and mix.get("space", "auto") not in ("auto", "fine"):
        return "method.space" if "cem" in mix["space"] else "method.compress"
    if mix.get("shape") == "random" and "shared" in mix.get("ranks", ""):
        return "method.distribute"
    if mix.get("shape") == "random" and mix.get("study") in STUDIES:
        return "accuracy.chance" if mix["study"] == "chance" else "geometry.random"
    travels = mix.get("travel", "none") != "none"
    if travels and mix.get("material") == "extinction":
        return "materials.skin"
    if travels and (mix.get("body"), mix.get("shape")) == ("layered pipe", "thickness"):
        return "geometry.layers"
    if travels and mix.get("body") == "parts":
        return "contact.joint"
    if mix.get("front") == "open" and mix.get("travel") == "none" and mix.get("time") != "picard":
        return "open"
    varying = mix.get("material", "constant") not in ("constant", "radiating")
    varying |= mix.get("front") in ("h(T)", "uncertain emissivity", "switch", "enclosure", "open")
    varying |= travels or mix.get("shape") == "thickness"
    varying |= mix.get("joint") == "resistance(T)" or mix.get("source") == "of T"
    return "time.scheme" if varying and mix.get("time") == "picard" else None


def is_runnable(mix: Mix) -> bool:
    """Whether a mix, or a part of one, is accepted and means something."""
    bodies = {mix["body"]} if "body" in mix else set(AXES["body"])
    for pair in _BODIES.keys() & mix.items():
        bodies &= set(_BODIES[pair])
    if mix.get("front") == "enclosure" and "pipe" in mix.get("body", ""):
        return False  # The inside of a short pipe sees itself, so it is no wall of one dimension.
    if mix.get("front") == "open" and (mix.get("material") == "extinction" or bodies == {"parts"}):
        return False  # One needs radiation that travels, and the other refuses it.
    if mix.get("front") == "open" and mix.get("travel") == "refracting":
        return False  # The independent solver has no total reflection.
    if mix.get("study", "run") != "run" and mix.get("randomness", "parameter") != "parameter":
        return False  # A study varies the gain, and only the gain has a known answer.
    is_large = mix.get("study") in SEARCHES or _is_by_gmsh(mix)
    if is_large and mix.get("time", "steady") != "steady" and _is_slow(mix):
        return False  # Thousands of such paths would take minutes, and so would large meshes.
    return bool(bodies) and not refusal(mix)


def _is_by_gmsh(mix: Mix) -> bool:
    return (mix.get("body"), mix.get("refine")) == ("discs", "chosen")


def _is_slow(mix: Mix) -> bool:
    """Whether the samples run outside the kernel."""
    in_numpy = mix.get("kernel") == "off" or mix.get("space") == "cem"
    return in_numpy or "shared" in mix.get("ranks", "") or mix.get("solver") == "multigrid"


def _is_spared(pair: Mix) -> bool:
    """Whether the tests leave a slow pair to the whole array.

    Three ranks and two nodes are slow on two cores. They meet only the axes on which the number of
    ranks changes how the work is dealt out, and they do not share the mesh of a search.

    The searches solve thousands of samples, all through one `Solver`. Each search meets every
    space, launch and kind of step, a stop and the estimates. They take turns on the other axes.
    """
    ranks, is_search = pair.get("ranks", "1"), pair.get("study") in SEARCHES
    if ranks not in _USUAL_RANKS:
        return (is_search and "shared" in ranks) or not pair.keys() & _DEALT_OUT
    if is_search and not pair.keys() & {"space", "ranks", "stopped", "estimates", "time"}:
        (axis,) = pair.keys() - {"study"}
        return pair["study"] != SEARCHES[AXES[axis].index(pair[axis]) % len(SEARCHES)]
    return False


def required(whole: bool = False) -> Iterator[Mix]:
    """Every pair of values, and each triple of a shared mesh, a space and a local term.

    Unless `whole` is set, some slow pairs are spared.
    """
    for first, second in itertools.combinations(AXES, 2):
        for values in itertools.product(AXES[first], AXES[second]):
            pair = dict(zip((first, second), values, strict=True))
            if is_runnable(pair) and (whole or not _is_spared(pair)):
                yield pair
    shared = [own for own in AXES["ranks"] if "shared" in own][: None if whole else 1]
    for ranks, space, (axis, term) in itertools.product(
        shared, ("fine", "compressed"), _LOCAL_TERMS
    ):
        yield {"ranks": ranks, "space": space, axis: term}


def completed(part: Mix, generator: random.Random) -> Mix:
    """A part of a mix, with random values on its other axes."""
    while True:
        mix = dict(part)
        for axis in generator.sample([*AXES], len(AXES)):
            if axis not in mix:
                values = generator.sample(AXES[axis], len(AXES[axis]))
                fitting = (own for own in values if is_runnable(mix | {axis: own}))
                if (value := next(fitting, None)) is None:
                    break
                mix[axis] = value
        else:
            return {axis: mix[axis] for axis in AXES}


def random_mixes(seed: int, count: int, fixed: Mix | None = None) -> list[Mix]:
    """Mixes whose values are drawn at random, but for those that are `fixed`."""
    generator, fixed = random.Random(seed), fixed or {}
    if not is_runnable(fixed) or any(value not in AXES[axis] for axis, value in fixed.items()):
        raise ValueError(f"no mix has {fixed}")
    return [completed(fixed, generator) for _ in range(count)]


def _cost(mix: Mix) -> float:
    """Roughly how long a mix takes, or the quickest mix that holds a part."""
    cost = math.prod(_SLOWER.get(axis, {}).get(value, 1) for axis, value in mix.items())
    is_many = mix.get("study") in SEARCHES or mix.get("shape") == "random"
    return cost * (4 if is_many and _is_slow(mix) else 1) * (3 if _is_by_gmsh(mix) else 1)


def covering_array(whole: bool = False) -> list[Mix]:
    """A few quick mixes that hold all that is `required`.

    Each mix starts from the slowest part that is missing. Its other values are then changed one by
    one, while that raises the cost of the parts that it covers, as a share of its own cost.
    """
    generator, mixes = random.Random(0), []
    parts = sorted(required(whole), key=_cost, reverse=True)
    missing = {tuple(sorted(part.items())): _cost(part) for part in parts}

    def covered(mix: Mix) -> list[tuple]:
        both = ("ranks", mix["ranks"]), ("space", mix["space"])
        triples = (tuple(sorted((*both, own))) for own in _LOCAL_TERMS if mix[own[0]] == own[1])
        parts = itertools.chain(itertools.combinations(sorted(mix.items()), 2), triples)
        return [part for part in parts if part in missing]

    def worth(mix: Mix) -> float:
        return sum(missing[part] for part in covered(mix)) / (_OVERHEAD + _cost(mix))

    while missing:
        start = dict(next(iter(missing)))
        mix, before = completed(start, generator), None
        while mix != before:
            before = mix
            for axis in (own for own in AXES if own not in start):
                others = (mix | {axis: value} for value in AXES[axis])
                mix = max(mix, *filter(is_runnable, others), key=worth)
        mixes.append(mix)
        for part in covered(mix):
            del missing[part]
    return mixes
