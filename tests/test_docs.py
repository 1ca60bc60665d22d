"""The manual's snippets run, its links lead somewhere, and it names every key.

On a page, a TOML block whose first line names a file is saved as that file, the commands of a
console block are run, and the Python blocks run as one script.
"""

import ast
import re
import shlex
import sys

import pytest
from command import MPIRUN, RADHEAT
from helpers import ROOT, run

import radheat_dolfinx as rh

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(toml|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PROGRAMS = {"radheat": RADHEAT, "mpirun": [MPIRUN], "python": [sys.executable]}


def page_id(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=page_id
)
@pytest.mark.slow
def test_snippets_run(page, tmp_path):
    script, printed, shown = "", "", []
    blocks = BLOCK.findall(page.read_text())
    for (kind, text), (following, _) in zip(blocks, [*blocks[1:], ("", "")], strict=True):
        if kind == "toml":
            (tmp_path / re.match(r"# (\S+\.toml)\n", text)[1]).write_text(text)
        elif kind == "python":
            script += text
            if following != "python":
                run([sys.executable, "-W", "error::RuntimeWarning", "-c", script], cwd=tmp_path)
                script = ""
        else:
            for line in text.splitlines():
                if line.startswith("$ "):
                    command = [p for w in shlex.split(line[2:]) for p in PROGRAMS.get(w, [w])]
                    printed += "".join(run(command, cwd=tmp_path))
                elif line != "…":
                    shown.append(line)
    assert [line for line in shown if line not in printed.splitlines()] == []


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=page_id)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_every_key_and_public_name_is_in_the_manual():
    reference = ROOT / "docs" / "reference"
    keys, api = ((reference / name).read_text() for name in ("keys.md", "python-api.md"))
    for name in rh.__all__:
        assert re.search(rf"`{name}\b", api), name
        for key in getattr(getattr(rh, name), "model_fields", ()):
            assert re.search(rf"`\[?{key}\b", keys) or f"{key}=" in api, f"{name}.{key}"


def codes_in(source):
    """The first argument of each Remark in a module, if it is a literal or a constant there."""
    tree = ast.parse(source)
    constants = {
        node.targets[0].id: node.value.value
        for node in tree.body
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant)
    }
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Remark" and node.args:
            code = node.args[0]
            yield getattr(code, "value", None) or constants.get(getattr(code, "id", ""))


@pytest.mark.slow
def test_the_manual_lists_every_code_of_a_warning_or_note_and_no_other():
    sources = [file.read_text() for file in (ROOT / "radheat_dolfinx").rglob("*.py")]
    page = (ROOT / "docs/reference/warnings.md").read_text()
    listed = set(re.findall(r"^\| `([a-z0-9-]+)` \|", page, re.MULTILINE))
    used = {code for source in sources for code in codes_in(source) if isinstance(code, str)}
    assert len(used) > 50 and used <= listed
    assert [code for code in listed if f'"{code}"' not in "".join(sources)] == []
