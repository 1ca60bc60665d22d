"""The axes of the table of features, and the mixes of their values that are run.

A mix takes one value from each axis. A new feature adds its value here, and its meaning in
`problem.py` or `bodies.py`.
"""

import itertools
import random
from collections.abc import Iterator

from features.bodies import GRID_BODIES, LAYERED_BODIES, SOLID_BODIES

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
    "shape": ["certain", "thickness", "windows"],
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
    ("refine", "chosen"): (*LAYERED_BODIES, "regions"),
    ("shape", "thickness"): LAYERED_BODIES,
    ("shape", "windows"): GRID_BODIES,
}
_USUAL_RANKS = "1", "2", "2, shared"
_DEALT_OUT = {"space", "study", "shape", "travel", "joint", "stopped", "solver"}
_CHEAPEST = {
    "travel": "none",
    "shape": "certain",
    "study": "run",
    "ranks": "1",
    "estimates": "no",
    "stopped": "no",
    "time": "steady",
    "kernel": "on",
    "solver": "direct",
    "refine": "1",
    "space": "fine",
    "body": "layers",
    "material": "constant",
    "randomness": "none",
}


def refusal(mix: Mix) -> str | None:
    """The key for which the package refuses a mix, or a part of one; None if it does not."""
    if mix.get("time") == "steady" and mix.get("randomness") in ("noise", "both"):
        return "noise"
    if "cem" in mix.get("space", "") and "shared" in mix.get("ranks", ""):
        return "method.distribute"
    if mix.get("shape") == "windows" and mix.get("space", "auto") not in ("auto", "fine"):
        return "method.space" if "cem" in mix["space"] else "method.compress"
    if mix.get("shape") == "windows" and "shared" in mix.get("ranks", ""):
        return "method.distribute"
    if mix.get("shape") == "windows" and mix.get("study") in STUDIES:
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
    if mix.get("study") in SEARCHES and mix.get("time", "steady") != "steady" and _is_slow(mix):
        return False  # Thousands of such paths would take minutes.
    return bool(bodies) and not refusal(mix)


def _is_slow(mix: Mix) -> bool:
    """Whether the samples run outside the kernel."""
    in_numpy = mix.get("kernel") == "off" or mix.get("space") == "cem"
    return in_numpy or "shared" in mix.get("ranks", "") or mix.get("solver") == "multigrid"


def required(every_launch: bool = False) -> Iterator[Mix]:
    """Every pair of values, and each triple of a shared mesh, a space and a local term.

    Three ranks and two nodes are slow on two cores. Unless `every_launch` is set, they meet only
    the axes on which the number of ranks changes how the work is dealt out. Nor do they then share
    the mesh of a search, whose thousands of solves each send many messages.
    """
    for first, second in itertools.combinations(AXES, 2):
        for values in itertools.product(AXES[first], AXES[second]):
            pair = dict(zip((first, second), values, strict=True))
            ranks = pair.get("ranks", "1")
            is_search = "shared" in ranks and pair.get("study") in SEARCHES
            is_costly = ranks not in _USUAL_RANKS and (is_search or not pair.keys() & _DEALT_OUT)
            if is_runnable(pair) and (every_launch or not is_costly):
                yield pair
    shared = [own for own in AXES["ranks"] if "shared" in own][: None if every_launch else 1]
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
    """How much more a mix must cover to be worth its time. Ranks that share a tiny mesh crawl."""
    dear = (mix["time"] == "chosen") + (mix["estimates"] == "yes") + (mix["stopped"] == "yes")
    dear += 3 * (mix["study"] in SEARCHES)
    launch = 1.0 if mix["ranks"] in _USUAL_RANKS else 1.5
    # Outside the kernel, a search's samples and those on their own windows take far longer.
    launch *= (
        1.5 if _is_slow(mix) and (mix["study"] in SEARCHES or mix["shape"] == "windows") else 1
    )
    return launch * (1 + dear * (1.0 if "shared" in mix["ranks"] else 0.03))


def covering_array(every_launch: bool = False) -> list[Mix]:
    """A few mixes that hold all that is `required`. Each is the best of some random ones."""
    generator, mixes = random.Random(0), []
    missing = dict.fromkeys(frozenset(part.items()) for part in required(every_launch))

    def covered(mix: Mix) -> list[frozenset]:
        both = ("ranks", mix["ranks"]), ("space", mix["space"])
        triples = ((*both, term) for term in _LOCAL_TERMS if mix[term[0]] == term[1])
        parts = itertools.chain(itertools.combinations(mix.items(), 2), triples)
        return [part for part in map(frozenset, parts) if part in missing]

    def cheapened(mix: Mix) -> Mix:
        needed = frozenset().union(*covered(mix))
        for axis, value in _CHEAPEST.items():
            if (axis, mix[axis]) not in needed and is_runnable(other := mix | {axis: value}):
                mix = other
        return mix

    while missing:
        # The first pairs are of the longest axes. Each mix takes one, and all else that fits.
        start: Mix = {}
        for part in map(dict, missing):
            fits = all(start.get(axis, value) == value for axis, value in part.items())
            if fits and (not start or len(part) == 3) and is_runnable(start | part):
                start |= part
        tried = (cheapened(completed(start, generator)) for _ in range(30))
        mixes.append(max(tried, key=lambda mix: len(covered(mix)) / _cost(mix)))
        for part in covered(mixes[-1]):
            del missing[part]
    return mixes
