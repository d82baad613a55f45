"""What a result shows of itself in a notebook."""

import base64
import math
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sehlab.analysis.result import TraceAnalysis
from sehlab.base import InputError, SehlabError
from sehlab.core import Interval, LearningResult, Result, half_width_of
from sehlab.inference.noise.results import DecayResult, DriftResult
from sehlab.log.reader import find_run
from sehlab.model.pauli import Pauli
from sehlab.reporting import sentences
from sehlab.reporting.account import WIDTH, Account, stacked
from sehlab.reporting.kinds import account_of, map_panel
from sehlab.reporting.noise import noise_picture
from sehlab.reporting.page import TEMPLATES, summary_of
from sehlab.reporting.style import BLUE, Picture, sign, sign_with_run, with_units
from sehlab.reporting.trace import trace_picture

_MOST_BARS = 30


def plot(result: Any) -> Picture:
    if isinstance(result, DecayResult | DriftResult):
        return noise_picture(result)
    if isinstance(result, TraceAnalysis):
        if not (data := result._data):
            raise InputError("this result has no data to draw: only those of sehlab.analyze do")
        return trace_picture(data[0], result, data[1])
    account = _logged(result)
    if account and account.panels:
        figure = stacked(account.panels)
        sign_with_run(figure, account.run)
        return figure
    figure = _alone(result)
    figure.suptitle(textwrap.fill(_sentence(result), 110), fontsize="medium", parse_math=False)
    if account:
        sign_with_run(figure, account.run)
    else:
        sign(figure, f"run {result.run_id}, whose log is not at hand" if result.guid else "not logged")
    return figure


def as_html(result: Any) -> str | None:
    if not isinstance(result, Result | LearningResult):
        return None
    template = TEMPLATES.get_template("notebook.html")
    if account := _logged(result):
        shown = [(panel, account.picture_of(panel)._repr_png_()) for panel in account.panels[:1]]
        figures = [(panel, base64.b64encode(png).decode()) for panel, png in shown]
        return template.render(summary_of(account), figures=figures)
    return template.render(
        sentence=_sentence(result),
        result=result,
        coefficients=sentences.coefficient_rows(result, _bound(result)),
        cost=sentences.cost_of(result),
        findings={},
        notes=[],
        events=[],
        figures=[],
    )


def _logged(result: Result | LearningResult) -> Account | None:
    """The run as far as this result, which may be an earlier one than the log's."""
    if not (db := result.db) or not result.guid:
        return None
    try:
        return account_of(db, replace(find_run(db, result.guid)[0], result=result))
    except SehlabError:  # the database has moved, or the result has
        return None


def _estimates(result: Result | LearningResult) -> dict[str, tuple[float, Interval]]:
    if isinstance(result, Result):
        return {"Detuning": (result.detuning, result.interval)}
    return {
        str(Pauli.parse(term)): (result.coefficients[term], ends) for term, ends in result.intervals.items()
    }


def _bound(result: Result | LearningResult) -> float:
    """What is unknown is reported as zero, amid the whole range."""
    return min(
        (high for value, (low, high) in _estimates(result).values() if low == -high and not value),
        default=math.inf,
    )


def _sentence(result: Result | LearningResult) -> str:
    if isinstance(result, Result):
        return sentences.of_detuning(result, half_width_of(result.interval) < _bound(result), None)
    return sentences.of_coefficients(result, _bound(result), None)


def _alone(result: Result | LearningResult) -> Picture:
    estimates = _estimates(result)
    if isinstance(result, LearningResult) and len(estimates) > _MOST_BARS:
        map_panel(result, _bound(result)).draw(figure := Picture(WIDTH, 5.5))
    else:
        figure = Picture(WIDTH, 1.6 + 0.3 * len(estimates))
        _draw_bars(figure.subplots(), estimates, _bound(result))
    return figure


def _draw_bars(axes: Axes, estimates: dict[str, tuple[float, Interval]], bound: float) -> None:
    values, lows, highs = np.array([(value, *ends) for value, ends in estimates.values()]).T
    rows, known = np.arange(len(estimates)), highs - lows < 2 * bound
    axes.hlines(rows, lows, highs, color=BLUE, alpha=0.35, linewidth=8)
    axes.plot(values[known], rows[known], "|", color=BLUE, markersize=12, markeredgewidth=2)
    axes.set_yticks(rows, list(estimates))
    axes.set(xlabel="Estimate and interval", ylim=(len(rows) - 0.5, -0.5))
    if np.ptp([lows, highs]) > 1e-3 * np.abs(values).max():
        with_units(axes, x="Hz")
    else:  # a prefix would leave too few digits to tell the ticks apart
        axes.set_xlabel("Estimate and interval (Hz)")
