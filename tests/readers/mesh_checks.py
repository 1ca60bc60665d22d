"""What the tests of mesh files share: a way to read one, and checks of the domain."""

import numpy as np
import pytest
from helpers import solve

import radheat_dolfinx as rh
from radheat_dolfinx.geometry.domain import row_ids
from radheat_dolfinx.geometry.mesh_domain import mesh_domain
from radheat_dolfinx.remarks import Remarks

CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)


def read(path, text=None, warning=None, **keys):
    """The domain and the notes of a file, which must give just the one warning that is named."""
    if text is not None:
        path.write_text(text)
    remarks = Remarks()
    domain = mesh_domain(rh.Mesh(file=path, **keys), remarks)
    assert [warning in said.text for said in remarks.warnings] == [True] * (warning is not None)
    return domain, " ".join(map(str, remarks.notes))


def warnings_of(path, text=None):
    if text is not None:
        path.write_text(text)
    mesh_domain(rh.Mesh(file=path), remarks := Remarks())
    return " ".join(map(str, remarks.warnings))


def refusal(path, text=None):
    with pytest.raises(rh.CaseError) as refused:
        read(path, text)
    return refused.value.reason


def area(domain, face):
    """The size of a group of faces, all of which must be facets of cells."""
    facets, own = domain.facets(), domain.faces[face]
    ids = row_ids(np.vstack([facets, own]))
    assert np.isin(ids[len(facets) :], ids[: len(facets)]).all()
    return domain.areas(own).sum()


def assert_fills(domain, volume, surface):
    """A facet that its neighbour cuts otherwise would count as an outer one, and add surface."""
    assert domain.volumes.sum() == pytest.approx(volume, rel=1e-12)
    assert domain.areas(domain.exterior).sum() == pytest.approx(surface, rel=1e-12)
    assert np.bincount(row_ids(domain.facets())).max() <= 2


def conducted(path, hot="xmin", cold="xmax", **keys):
    """The result for a conductivity of 10 between faces at 400 K and 300 K."""
    return solve(
        rh.Case(
            geometry=rh.Mesh(file=path, **keys),
            materials={"solid": {"conductivity": 10}},
            boundary={hot: {"temperature": 400}, cold: {"temperature": 300}},
        )
    )
