"""Read a table from a text, for the tests of the table reader."""

import pytest

import radheat_dolfinx as rh


class Reader:
    """Saves a text as a file and reads it. `notes` and `warnings` are those of the last read."""

    def __init__(self, path):
        self.path, self.notes, self.warnings = path, "", ""

    def __call__(self, text=None, celsius=False, **keys):
        if text is not None:
            self.path.write_text(text, encoding="utf-8")
        curve = rh.Table(file=self.path, **keys).curve("k", celsius)
        remarks = curve.remarks
        assert all(said.code and not said.key for said in remarks.notes + remarks.warnings)
        self.notes = " ".join(map(str, remarks.notes))
        self.warnings = " ".join(map(str, remarks.warnings))
        return list(zip(curve.knots.tolist(), curve.values.tolist(), strict=True))

    def refusal(self, text=None, **keys):
        with pytest.raises(rh.CaseError) as caught:
            self(text, **keys)
        return str(caught.value).replace(str(self.path), "")
