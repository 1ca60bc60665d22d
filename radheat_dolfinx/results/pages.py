"""Fill in HTML templates. Every value is escaped, unless the template marks it as safe."""

import functools
from typing import Any

from radheat_dolfinx.results import findings
from radheat_dolfinx.results.answer import Answer
from radheat_dolfinx.results.units import Units

_OWN_PACKAGE = "radheat_dolfinx.results"


def page(package: str, template: str, **values: Any) -> str:
    """Fill in a template from a package's folder ``templates``. It may import ``parts.html``."""
    return _environment(package).get_template(template).render(values)


@functools.cache
def _environment(package: str) -> Any:
    import jinja2  # Imported here, so that a run with no report does not wait for it.

    loaders = [jinja2.PackageLoader(package), jinja2.PackageLoader(_OWN_PACKAGE)]
    return jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )


def short_form(result: Answer, hottest: float, dimension: int) -> str:
    """The HTML that a notebook shows for a result: the headline, the warnings and the probes.

    Args:
        result: The result.
        hottest: The highest mean temperature in the saved fields.
        dimension: The body's number of axes.
    """
    units = Units.of_run(result.summary, hottest, dimension)
    sentence, scope = findings.headline(result, hottest, units)
    return page(
        _OWN_PACKAGE,
        "notebook.html",
        sentence=sentence,
        scope=scope,
        warnings=findings.remarks(result.warnings),
        answers=findings.probe_table(result) if result.probes else [],
    )
