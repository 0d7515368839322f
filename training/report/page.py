"""A report as one HTML page, and its figures."""

import base64
import importlib
import pkgutil
import warnings
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any, Generic, TypeVar

import jinja2

from training.report.contents import sections
from training.results.header import Judged, Results

R = TypeVar("R", bound=Judged)


def figures(results: Results) -> dict[str, bytes]:
    """The report's figures as PNG files, by name. One that fails is left out, with a warning."""
    from training.report.plots import drawing, fit

    folder = pkgutil.iter_modules([str(Path(drawing.__file__).parent)])
    modules = (importlib.import_module(f"training.report.plots.{one.name}") for one in folder)
    plots = {name: draw for module in modules for name, draw in vars(module).items()}
    drawn = {}
    for name in filter(None, (section.figure for section in sections(results))):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
                drawn[name] = drawing.png(
                    plots[name], results["fit"] if name in vars(fit) else results
                )
        except Exception as error:
            warnings.warn(f"The figure {name} could not be drawn: {error!r:.200}", stacklevel=1)
    return drawn


def html(results: Results) -> str:
    """One page that needs no other file and runs no script."""
    pages = jinja2.Environment(loader=jinja2.PackageLoader("training.report"), autoescape=True)
    pictures = {name: base64.b64encode(data).decode() for name, data in figures(results).items()}
    return pages.get_template("report.html").render(
        command=results["command"], sections=sections(results), pictures=pictures
    )


class Shown(Mapping[str, Any], Generic[R]):
    """Results that can be read by key, and that a notebook shows as their report."""

    def __init__(self, results: R) -> None:
        self.results = results
        """The same, as the typed dict that results.json holds."""

    def __getitem__(self, key: str) -> Any:
        return dict(self.results)[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.results['verdict'][0]}>"

    def _repr_html_(self) -> str:
        # In a frame of its own, so that the page's style stays out of the notebook.
        content = escape(html(self.results))
        return f'<iframe srcdoc="{content}" style="width: 100%; height: 48rem; border: 0"></iframe>'
