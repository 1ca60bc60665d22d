"""How much memory a run needs, known before anything large is allocated."""

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.geometry.body import Body
from radheat_dolfinx.runtime import limits

_PROCESS = 0.25e9  # Python and its libraries
_PER_NODE = {2: 3_500, 3: 6_000}  # matrices, factors or multigrid, and a batch of samples


def expected_memory(case: Case, body: Body, ranks: int = 1) -> float:
    """About the most bytes that the run holds at once on a node with this many ranks.

    A multiscale basis comes on top, and is checked when its blocks are known.
    """
    solving, fields, probes = _parts(case, body, ranks)
    return solving + fields + probes


def require_room(case: Case, body: Body, ranks: int) -> None:
    """Refuse a run that does not fit, naming the key that costs the most."""
    parts = _parts(case, body, ranks)
    key, remedy = (
        ("geometry", "Use fewer cells, or fewer ranks on each node."),
        ("output.every", "Raise it, to save fewer fields."),
        ("output.probes", "Use fewer probes, or fewer steps."),
    )[parts.index(max(parts))]
    limits.require_memory(sum(parts) - ranks * _PROCESS, key, remedy)


def _parts(case: Case, body: Body, ranks: int) -> list[float]:
    nodes = len(body.domain.points)
    copies = (1 + ranks) / 2 if case.method.space == "fine" else 1
    batch = min(case.samples, 1024)
    return [
        ranks * _PROCESS + copies * _PER_NODE[body.domain.dimension] * nodes,
        8.0 * (8 + 4 * ranks) * nodes * (len(case.saved_steps) + 1),
        8.0 * (2 + 2 * ranks) * batch * len(case.times) * len(case.output.probes),
    ]
