"""A report as one HTML page, and its figures."""

import base64
import importlib
import inspect
import pkgutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from html import escape
from typing import Any, Generic, TypeVar

import jinja2

from training.report import plots
from training.report.contents import sections
from training.results.header import Judged, Results

R = TypeVar("R", bound=Judged)


def _find_plots() -> dict[str, Callable[..., None]]:
    """The functions in the modules of `plots`, by name. This imports Matplotlib."""
    found: dict[str, Callable[..., None]] = {}
    for entry in pkgutil.iter_modules(plots.__path__):
        module = importlib.import_module(f"{plots.__name__}.{entry.name}")
        found.update(inspect.getmembers(module, inspect.isfunction))
    return found


def _draw_figure(plot: Callable[..., None], results: Results) -> bytes:
    """One figure as a PNG file. A plot of a fit is given the fit's summary, and not all results."""
    from training.report.plots import drawing, fit

    content = results["fit"] if plot.__module__ == fit.__name__ else results
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        return drawing.png(plot, content)


def figures(results: Results) -> dict[str, bytes]:
    """The report's figures as PNG files, by name. One that fails is left out, with a warning."""
    plot_by_name = _find_plots()
    pictures = {}
    for section in sections(results):
        name = section.figure
        if name is None:
            continue
        try:
            pictures[name] = _draw_figure(plot_by_name[name], results)
        except Exception as error:
            warnings.warn(f"The figure {name} could not be drawn: {error!r:.200}", stacklevel=1)
    return pictures


def html(results: Results) -> str:
    """The report as one page that needs no other file and runs no script."""
    templates = jinja2.Environment(loader=jinja2.PackageLoader("training.report"), autoescape=True)
    pictures = {name: base64.b64encode(png).decode() for name, png in figures(results).items()}
    return templates.get_template("report.html").render(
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
