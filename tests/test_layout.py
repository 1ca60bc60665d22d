"""The shape of the package. import-linter holds the order of its layers."""

from collections import Counter

from helpers import ROOT

PACKAGE = ROOT / "radheat_dolfinx"


def test_no_two_modules_share_a_name_or_differ_by_a_plural():
    files = PACKAGE.rglob("*.py")
    names = [file.parent.name if file.stem == "__init__" else file.stem for file in files]
    singular = Counter(
        name.replace("bases", "basis").removesuffix("es").rstrip("se") for name in names
    )
    assert [name for name, count in singular.items() if count > 1] == []


def test_the_top_level_is_a_table_of_contents():
    assert len(list(PACKAGE.glob("*.py"))) <= 6
