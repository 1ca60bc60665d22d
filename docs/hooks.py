"""MkDocs hooks that make a site of pages which are written to be read as plain Markdown.

The README becomes the home page, and any other file outside docs/ that a page links to becomes a
page under repository/. Mathematics becomes MathML, which browsers render without a script. The API
page gains the docstrings of the public names.
"""

import html
import os
import posixpath
import re
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import radheat_dolfinx

_DOCS = Path(__file__).resolve().parent
_ROOT = _DOCS.parent
# Code is matched too, so that nothing inside it is taken for a link.
_CODE_OR_LINK = re.compile(r"(?s:```.*?```)|`[^`\n]*`|\]\((?!\w+:)(?P<target>[^)#\s]+)")
_MATHS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_DOCSTRINGS = "<!-- The site inserts the docstrings here. -->"
# The methods that users call. The classes' other members serve the solver.
_METHODS = {"Case": ["replace"], "Result": ["function"]}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Point every link at a page of the site, and add the pages that this needs."""
    pending = [_DOCS / page.src_uri for page in files.documentation_pages()]
    pending += [_ROOT / "README.md", _ROOT / "CHANGELOG.md"]
    done = set()
    while pending:
        source = pending.pop()
        if source in done:
            continue
        done.add(source)
        text, targets = _relinked(source)
        if page := files.get_file_from_path(_address(source)):
            files.remove(page)
        files.append(File.generated(config, _address(source), content=text))
        pending += [target for target in targets if not target.is_relative_to(_DOCS)]
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Insert an instruction to mkdocstrings for each public name."""
    if _DOCSTRINGS not in markdown:
        return markdown
    sections = ["## Signatures and docstrings"]
    # Asking each object for its module would import DOLFINx and start MPI.
    homes = {name: home for home, names in radheat_dolfinx._HOMES.items() for name in names}
    for name in radheat_dolfinx.__all__:
        path = f"radheat_dolfinx.{homes[name]}.{name}"
        members = _METHODS.get(name, "false")
        sections.append(f"::: {path}\n    options:\n      members: {members}")
    return markdown.replace(_DOCSTRINGS, "\n\n".join(sections))


def on_page_content(content: str, **_: object) -> str:
    """Replace each formula by MathML."""

    def mathml(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        formula = convert(latex, display="block" if tag == "div" else "inline")
        if "\\" in formula:  # The converter passes unknown commands through as text.
            raise PluginError(f"This formula has a command that cannot be converted: {latex}")
        return f'<{tag} class="arithmatex">{formula}</{tag}>'

    return _MATHS.sub(mathml, content)


class PlainTypes(griffe.Extension):
    """Shows the type of a case's key without the validators that are attached to it."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: object) -> None:
        """Replace ``Annotated[T, ...]`` by ``T``, and leave out ``Any``."""
        if str(attr.annotation).startswith("Annotated["):
            attr.annotation = attr.annotation.slice.elements[0]
        if str(attr.annotation) == "Any":
            attr.annotation = None


def _address(source: Path) -> str:
    """The path in the site of a file or folder of the repository."""
    if source.is_relative_to(_DOCS):
        return source.relative_to(_DOCS).as_posix()
    if source == _ROOT / "README.md":
        return "index.md"
    parts = [part.lstrip(".") for part in source.relative_to(_ROOT).parts]  # MkDocs skips dotfiles.
    return posixpath.join("repository", *parts).removesuffix(".md") + ".md"


def _relinked(source: Path) -> tuple[str, list[Path]]:
    """A file's page in Markdown, with links for the site, and the files that it links to."""
    title = f"# {source.relative_to(_ROOT)}\n\n"
    if source.is_dir():
        names = sorted(path.name for path in source.iterdir() if path.name != "__pycache__")
        return title + "".join(f"- `{name}`\n" for name in names), []
    text = source.read_text(encoding="utf-8")
    if source.suffix != ".md":
        return f"{title}````{source.suffix.lstrip('.')}\n{text}````\n", []
    targets = []

    def link(match: re.Match[str]) -> str:
        if match["target"] is None:
            return match[0]
        target = Path(os.path.normpath(source.parent / match["target"]))
        if not (target.exists() and target.is_relative_to(_ROOT)):
            raise PluginError(f"{source} links to {match['target']}, which is not in the project.")
        targets.append(target)
        return "](" + posixpath.relpath(
            _address(target), posixpath.dirname(_address(source)) or "."
        )

    return _CODE_OR_LINK.sub(link, text), targets
