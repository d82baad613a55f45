"""What a result shows of itself: its `plot()`, and its HTML in a notebook."""

import base64
import textwrap
from dataclasses import replace
from typing import Any

from sehlab.analysis.result import TraceAnalysis
from sehlab.base import InputError, SehlabError
from sehlab.core import RunResult
from sehlab.inference.noise.results import DecayResult, DriftResult
from sehlab.reporting.content import ReportContent
from sehlab.reporting.noise import noise_picture
from sehlab.reporting.page import TEMPLATES, template_values
from sehlab.reporting.presenters import present
from sehlab.reporting.presenters.plain import Presenter
from sehlab.reporting.style import Picture, picture_of, stacked, titled
from sehlab.reporting.trace import trace_picture


def plot(result: Any) -> Picture:
    """An analysis's own picture, or the figures of a run's report, or its estimates if it has no log."""
    if isinstance(result, DecayResult | DriftResult):
        return noise_picture(result)
    if isinstance(result, TraceAnalysis):
        if not (data := result._data):
            raise InputError("this result has no data to draw: only those of sehlab.analyze do")
        return trace_picture(data[0], result, data[1])
    presenter = present(result)
    if (content := _logged_content(presenter)) and content.panels:
        return stacked(content.panels, presenter.run)
    figure = presenter.picture_without_log()
    figure.suptitle(textwrap.fill(presenter.sentence(), 110), fontsize="medium", parse_math=False)
    return titled(figure, "", result)


def as_html(result: Any) -> str | None:
    """The head of the run's report, with its first figure. For other results a notebook prints text."""
    if not isinstance(result, RunResult):
        return None
    presenter = present(result)
    content = _logged_content(presenter)
    figures = []
    for panel in (content or presenter.content_without_log()).panels[:1]:
        figures.append((panel, base64.b64encode(picture_of(panel, result)._repr_png_()).decode()))
    template = TEMPLATES.get_template("notebook.html")
    return template.render(template_values(presenter, content), figures=figures)


def _logged_content(presenter: Presenter) -> ReportContent | None:
    try:
        return presenter.content() if presenter.run else None
    except SehlabError:  # the run was not logged, or its database has moved
        presenter.result = replace(presenter.result, db=None)
        return None
