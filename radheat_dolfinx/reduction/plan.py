"""The space that a run samples in, and what the user is told about it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from radheat_dolfinx.case.tables import Method
from radheat_dolfinx.multiscale.basis import Design
from radheat_dolfinx.stepping.space import Space


@dataclass(frozen=True)
class Choice:
    """A plan in words and figures, as the summary holds them.

    Attributes:
        space: ``"fine"`` or ``"cem"``.
        reason: Why.
        compress: Whether that space is compressed further.
        estimate: The errors against the fine space, unless it is the fine space.
        multiscale: The multiscale space's parameters.
        compression: The compressed space's rank and points.
        warnings: What falls short.
    """

    space: str
    reason: str
    compress: bool = False
    estimate: dict[str, Any] | None = None
    multiscale: dict[str, Any] | None = None
    compression: dict[str, int] | None = None
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [f"space: {self.space}{', compressed' * self.compress} ({self.reason})"]
        if (m := self.multiscale) is not None:
            low, high = m["modes"]
            modes = low if low == high else f"{low} to {high}"
            left_out = "none" if m["lambda"] is None else f"{m['lambda']:.3g}"
            lines += [
                f"  {m['block_count']} blocks, {modes} modes each, {m['layers']} layers: "
                f"{m['functions']} functions and {m['correctors']} correctors",
                f"  smallest eigenvalue left out: Λ = {left_out}",
            ]
        if (c := self.compression) is not None:
            lines.append(f"  rank {c['rank']}, radiation at {c['points']} points")
        if (e := self.estimate) is not None:
            std = "" if e["std"] is None else f", standard deviation {e['std']:.1e}"
            lines.append(f"  estimated energy error: mean {e['mean']:.1e}{std}")
        return "\n".join(lines)


@dataclass(frozen=True)
class Plan:
    """A reduced space, or None for the fine one, and its description."""

    space: Space | None
    choice: Choice


def multiscale_figures(design: Design, correctors: int) -> dict[str, Any]:
    """What the summary says of a multiscale space."""
    return {
        "blocks": list(design.blocks),
        "block_count": len(design.modes),
        "modes": [min(design.modes), max(design.modes)],
        "layers": design.layers,
        "relaxed": design.relaxed,
        "functions": sum(design.modes),
        "correctors": correctors,
        "lambda": design.left_out,
    }


def missed_tolerance(method: Method, design: Design, worst: float) -> str:
    """The warning for a multiscale space that is not accurate enough, with its remedies."""
    remedies = []
    if method.modes is not None:
        causes = []
        if design.left_out is not None and design.left_out < 1:
            causes.append(f"Λ = {design.left_out:.1e} is left out")
        if design.cut_clusters:
            causes.append(
                f"they end inside a cluster of eigenvalues in {design.cut_clusters} blocks"
            )
        remedies.append("leave modes out or raise it" + f" ({'; '.join(causes)})" * bool(causes))
    if not method.correctors:
        remedies.insert(0, "set correctors = true")
    if method.layers is not None and method.layers < np.max(design.blocks) - 1:
        remedies.append("leave layers out or raise it")
    if method.basis is not None:
        remedies.append("delete the stored basis")
    remedies.append("use more blocks" if not remedies else "")
    return (
        f"The multiscale space misses the tolerance {method.tolerance:g}: its estimated energy "
        f"error is up to {worst:.1e}. To meet it, {', '.join(filter(None, remedies))}, or use "
        'space = "auto".'
    )
