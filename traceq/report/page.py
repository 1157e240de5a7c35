"""A result as one HTML file that needs no network, or as a notebook cell."""

from base64 import b64encode
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from traceq.output import whole
from traceq.report import plots
from traceq.report.describe import describe
from traceq.text import printable
from traceq.version import __version__

_MOST_ROWS = 12


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("traceq.report"),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def write_page(result: Any, path: Path, command: str) -> None:
    # As images, so that nothing in a plot can act on the page.
    images = [
        (name.replace("_", " "), caption, b64encode(plots.as_svg(result, name)).decode())
        for name, caption in plots.available(result).items()
    ]
    document = describe(result, everything=True, most=_MOST_ROWS)
    page = (
        _templates()
        .get_template("page.html")
        .render(document=document, plots=images, command=command, version=__version__)
    )
    with whole(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def notebook_view(result: Any) -> str:
    return _templates().get_template("cell.html").render(document=describe(result))
