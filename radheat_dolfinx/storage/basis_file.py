"""Save and load a multiscale basis."""

import os
from dataclasses import asdict
from pathlib import Path

import numpy as np

from radheat_dolfinx.arrays import Array
from radheat_dolfinx.errors import CaseError
from radheat_dolfinx.multiscale.basis import Basis, Block, Design
from radheat_dolfinx.storage.files import packed, unpacked, write_whole


def save_basis(path: Path, basis: Basis, medium: str, case: str | None = None) -> None:
    """Write a basis, marked with the fingerprint of its `medium`.

    With the fingerprint of a `case`, the file is a part of that run's folder. Identical blocks
    share one extension matrix, which is stored once.
    """
    distinct = {id(block.extension): block.extension for block in basis.blocks}
    kinds = {identity: kind for kind, identity in enumerate(distinct)}
    arrays = {
        "skeleton": basis.skeleton,
        "coefficients": basis.coefficients,
        "kinds": np.array([kinds[id(block.extension)] for block in basis.blocks]),
        "shapes": np.array([extension.shape for extension in distinct.values()]),
        "extensions": np.concatenate([extension.ravel() for extension in distinct.values()]),
        "interiors": np.concatenate([block.interior for block in basis.blocks]),
        "unknowns": np.concatenate([block.unknowns for block in basis.blocks]),
    }
    header = {"medium": medium, "case": case, "design": asdict(basis.design)}
    # No lock guards a file outside the run's folder, and several jobs may be writing it.
    tag = "" if case else f".{os.getpid()}"
    write_whole({path: packed("basis", header, arrays.items())}, tag)


def load_basis(path: Path, medium: str) -> Basis:
    """Read a basis, and refuse one that was made for another medium."""
    header, arrays = unpacked(path, "basis")
    if header["medium"] != medium:
        raise CaseError(
            "",
            f"{path} was made for other geometry, materials or kinds of boundary. Name another "
            "file, or delete this one.",
        )
    design = {key: tuple(v) if isinstance(v, list) else v for key, v in header["design"].items()}
    return Basis(arrays["skeleton"], _blocks(arrays), arrays["coefficients"], Design(**design))  # type: ignore[arg-type]


def _blocks(arrays: dict[str, Array]) -> list[Block]:
    """Cut a file's concatenated arrays into the coarse blocks."""
    shapes, kinds = arrays["shapes"], arrays["kinds"]
    flat = np.split(arrays["extensions"], np.cumsum(shapes.prod(axis=1))[:-1])
    extensions = [values.reshape(shape) for values, shape in zip(flat, shapes, strict=True)]
    interiors = np.split(arrays["interiors"], np.cumsum(shapes[kinds, 0])[:-1])
    unknowns = np.split(arrays["unknowns"], np.cumsum(shapes[kinds, 1])[:-1])
    return [Block(i, u, extensions[k]) for i, u, k in zip(interiors, unknowns, kinds, strict=True)]
