"""The space that a run samples in, and what the user is told about it."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from radheat_dolfinx.case.tables import Method
from radheat_dolfinx.multiscale.basis import Design
from radheat_dolfinx.reduction.estimator import Candidate
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.spaces.cem import MultiscaleSpace
from radheat_dolfinx.stepping.abstract_space import Space

FEW_SAMPLES = 12
"""Up to this many samples do not repay a reduced space, which takes eleven paths to make."""


@dataclass(frozen=True)
class Choice:
    """A plan in words and figures, as the summary holds them.

    Attributes:
        space: ``"fine"`` or ``"cem"``.
        reason: Why that space was chosen.
        compress: Whether that space is compressed further.
        estimate: The fields of the space's `Estimate`; None for the fine space.
        multiscale: The multiscale space's parameters.
        compression: The compressed space's rank and its number of quadrature points.
        picard_distance: For Picard's scheme, one path's L2 distance from the converged path.
        warnings: The warnings about the space and the scheme.
    """

    space: str
    reason: str
    compress: bool = False
    estimate: dict[str, Any] | None = None
    multiscale: dict[str, Any] | None = None
    compression: dict[str, int] | None = None
    picard_distance: float | None = None
    warnings: list[Remark] = field(default_factory=list)

    def warning(self, *remarks: Remark) -> "Choice":
        """The choice with some more warnings."""
        return replace(self, warnings=[*self.warnings, *remarks])

    def stored(self) -> dict[str, Any]:
        """The choice as ``space.h5`` keeps it.

        ``warnings`` holds the texts. If there are any, ``warning_codes`` holds the code and the key
        of each.
        """
        entries = asdict(self) | {"warnings": [own.text for own in self.warnings]}
        if self.warnings:
            entries["warning_codes"] = [{"code": own.code, "key": own.key} for own in self.warnings]
        return entries

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Choice":
        """The inverse of `stored`. It also reads releases 1.0 and 1.1, which stored no codes."""
        entries = dict(stored)
        texts = entries.pop("warnings", [])
        uncoded = [{"code": "stored-warning", "key": ""}] * len(texts)
        codes = entries.pop("warning_codes", uncoded)
        warnings = [
            Remark(own["code"], own["key"], text) for text, own in zip(texts, codes, strict=True)
        ]
        return cls(**entries, warnings=warnings)

    def __str__(self) -> str:
        compressed = ", compressed" if self.compress else ""
        lines = [f"space: {self.space}{compressed} ({self.reason})"]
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
            lines.append(f"  rank {c['rank']}, nonlinear terms at {c['points']} points")
        if (e := self.estimate) is not None and "samples" in e.get("degrees", {}):
            worst = e["degrees"]["samples"][0]
            lines.append(f"  checked in degrees: the worst sample tried is off by {worst:.2g}")
        elif e is not None:
            std = "" if e["std"] is None else f", standard deviation {e['std']:.1e}"
            lines.append(f"  estimated energy error: mean {e['mean']:.1e}{std}")
        return "\n".join(lines)


@dataclass(frozen=True)
class Plan:
    """A reduced space, or None for the fine one, and its description."""

    space: Space | None
    choice: Choice


def multiscale_choice(
    method: Method, tolerance: float, found: Candidate[MultiscaleSpace], why: str
) -> Choice:
    """The description of a multiscale space, with a warning if it misses the tolerance."""
    design = found.space.basis.design
    figures = {
        "blocks": list(design.blocks),
        "block_count": len(design.modes),
        "modes": [min(design.modes), max(design.modes)],
        "layers": design.layers,
        "relaxed": design.relaxed,
        "functions": sum(design.modes),
        "correctors": found.space.vectors.shape[1],
        "lambda": design.left_out,
    }
    choice = Choice("cem", why, estimate=asdict(found.estimate), multiscale=figures)
    if found.estimate.worst <= tolerance:
        return choice
    size = f"its estimated energy error is up to {found.estimate.worst:.1e}"
    if "samples" in found.estimate.degrees:
        size = f"its error in degrees is {found.estimate.worst / tolerance:.1f} times that allowed"
    text = (
        f"The multiscale space misses the tolerance {tolerance:g}: {size}. Remedies: "
        f'{"; ".join(_remedies(method, design))}; or use space = "auto".'
    )
    return choice.warning(Remark("multiscale-misses-tolerance", "method.tolerance", text))


def _remedies(method: Method, design: Design) -> list[str]:
    """The changes to the case that could make the multiscale space more accurate."""
    modes = "raise modes, or leave it out"
    if design.left_out is not None and design.left_out < 1:
        modes += f" (the eigenvalue {design.left_out:.1e} is left out)"
    elif design.cut_clusters:
        modes += f" (they end inside a cluster of eigenvalues in {design.cut_clusters} blocks)"
    local = method.layers is not None and method.layers < max(design.blocks) - 1
    remedies = {
        "set correctors = true": not method.correctors,
        modes: method.modes is not None,
        "raise layers, or leave it out": local,
        "delete the stored basis": method.basis is not None,
        "use more blocks": method.modes is None,
    }
    return [remedy for remedy, applies in remedies.items() if applies]
