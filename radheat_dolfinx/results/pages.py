"""Fill in the HTML templates. All that they are given is escaped, unless they mark it safe."""

from typing import Any

import jinja2

from radheat_dolfinx.results import findings
from radheat_dolfinx.results.result import Result
from radheat_dolfinx.results.units import Units

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("radheat_dolfinx.results"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


def page(template: str, **values: Any) -> str:
    """The text of one."""
    return _TEMPLATES.get_template(template).render(values)


def short_form(result: Result) -> str:
    """The answer, the warnings and the probes, for a notebook."""
    hottest = result._highest().max()
    units = Units.of_run(result.summary, hottest, result.points.shape[1])
    sentence, scope = findings.headline(result, hottest, units)
    return page(
        "notebook.html",
        sentence=sentence,
        scope=scope,
        warnings=findings.remarks(result.warnings),
        answers=findings.probe_table(result) if result.probes else [],
    )
