"""Save and load the mesh that a run has chosen, so that it carries on with the very same."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from radheat_dolfinx.case.definition import Case
from radheat_dolfinx.estimation.discretisation_error import Difference
from radheat_dolfinx.estimation.mesh_choice import ChosenMesh
from radheat_dolfinx.geometry.domain import Domain
from radheat_dolfinx.geometry.specimen import Specimen
from radheat_dolfinx.remarks import Remark
from radheat_dolfinx.storage.files import Unreadable, packed, unpacked, write_whole
from radheat_dolfinx.storage.fingerprint import shapes_fingerprint
from radheat_dolfinx.storage.folder import MESH, Folder
from radheat_dolfinx.storage.steps_file import fields_of, flattened

_ARRAYS = "points", "cells", "labels"


def save_mesh(folder: Folder, case: Case, chosen: ChosenMesh) -> None:
    """Write a chosen mesh. With a microstructure for each sample, only its fineness is chosen."""
    specimen, (numbers, arrays) = chosen.specimen, flattened(error=chosen.error)
    domain = None if case.geometry.is_random else specimen.domain(case)
    header = {
        "case": folder.case,
        "shapes": shapes_fingerprint(case),
        "numbers": numbers,
        "fineness": specimen.fineness,
        "across": domain and domain.across,
        "axisymmetric": domain and domain.axisymmetric,
        "warnings": [asdict(own) for own in specimen.remarks.warnings],
        "notes": [asdict(own) for own in specimen.remarks.notes],
    }
    arrays |= {name: getattr(domain, name) for name in _ARRAYS if domain}
    write_whole({folder.path / MESH: packed("mesh", header, arrays.items())})


def load_mesh(path: Path, case: Case) -> tuple[ChosenMesh, str] | None:
    """A folder's mesh of the case's shapes, and the fingerprint of the case it was chosen for."""
    with suppress(Unreadable):
        header, arrays = unpacked(path / MESH, "mesh")
        if header["shapes"] != shapes_fingerprint(case):
            return None
        specimen = Specimen(fineness=header["fineness"])
        specimen.remarks.warn(*(Remark(**own) for own in header["warnings"]))
        specimen.remarks.note(*(Remark(**own) for own in header["notes"]))
        if "points" in arrays:
            facts = {name: header[name] for name in ("across", "axisymmetric")}
            specimen = replace(
                specimen, given=Domain(arrays["points"], arrays["cells"], arrays["labels"], **facts)
            )
        error = fields_of("error", header["numbers"] | arrays)
        return ChosenMesh(specimen, Difference(**error) if error else None), header["case"]
    return None
