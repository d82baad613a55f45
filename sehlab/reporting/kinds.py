"""Reads a run of any kind from its log, and chooses what to say and to draw."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from sehlab.analysis.noise.sources import analyze_run
from sehlab.base import SehlabError, StorageError, counted, render
from sehlab.core import LearningResult, Result, Status, half_width_of
from sehlab.inference.noise.results import DecayResult
from sehlab.log.database import PathLike
from sehlab.log.reader import LoggedLearning, LoggedRun, RunSummary, stream_rounds
from sehlab.reporting import sentences
from sehlab.reporting.account import Account, Panel
from sehlab.reporting.convergence import draw_cost, draw_intervals
from sehlab.reporting.coupling import draw_coupling_map
from sehlab.reporting.folding import Folded, draw_counts, draw_folded, fold_learning, fold_sensing
from sehlab.reporting.limits import Stated
from sehlab.reporting.noise import draw_decay, draw_drift
from sehlab.reporting.sweep import draw_sweep
from sehlab.reporting.tracking import Tracked, draw_half_widths, draw_smoothed_allan, draw_trace

_DATA, _CLOSING, _COST = "The data against the model", "The interval closing in", "The cost beside the limit"
_FOLDED = (
    "Left: the shots, pooled by the phase that {} for them. Right: the fringe's size at each delay, which "
    "falls with decay, drift or a wrong estimate. Bars are at least one standard error."
)
_LIMIT = "T_min is the least evolution time of any strategy of fixed duration{}."
_SMOOTHED = (
    "The run is too short for independent estimates, so these points have no error bars. Below the tracker's "
    "response time they show its filter, and not the qubit."
)
_ALLAN = "Estimates far enough apart to be independent, and their Allan deviation."


def account_of(db: PathLike, run: RunSummary[Any, Any]) -> Account:
    """Of the rounds that the run's result rests on, or of all so far if it has none."""
    with closing(stream_rounds(db, run)) as stream:
        rounds = islice(stream, run.result and run.result.rounds)
        if run.kind == "track":
            return _tracking(Tracked(run, rounds))
        whole: dict[str, Any] = vars(run) | {"snapshot": {}, "rounds": tuple(rounds)}
    if run.kind == "learn":
        return _learning(LoggedLearning(**whole))
    return _scan(LoggedRun(**whole)) if run.kind == "noise" else _sensing(LoggedRun(**whole))


def _sensing(run: LoggedRun) -> Account:
    result = run.result or _so_far(run)
    known = half_width_of(result.interval) < run.settings["max_detuning"]
    sentence = sentences.of_detuning(result, known, run.settings["confidence"])
    account = Account(run=run, result=result, sentence=sentence, cost=_spent(run, result))
    if not run.rounds:
        return account
    stated = Stated.of(run)
    if run.protocol == "sweep":  # it has no interval until its last round
        caption = "Both quadratures against the delay."
        account.panels.append(Panel(_DATA, caption, lambda figure: draw_sweep(figure.subplots(), run)))
    else:
        caption = "What was known after each round. The scale is logarithmic away from the final estimate."
        if known:
            account.panels.append(
                Panel(_CLOSING, caption, lambda figure: draw_intervals(figure.subplots(), run))
            )
        if known and (folded := fold_sensing(run, result.detuning)):
            account.panels.append(_folded(folded, stated, "the final estimate predicts"))
        else:
            caption = "There is no estimate to compare the counts with, or there are too few of them."
            account.panels.append(
                Panel("The data", caption, lambda figure: draw_counts(figure.subplots(), run))
            )
    if known:
        _add_limit(account, run, half_width_of(result.interval))
    return account


def _so_far(run: LoggedRun) -> Result:
    try:
        return run.replay()
    except SehlabError as error:  # the protocol may be another package's, or another version's
        if not run.rounds:
            return _after(run, None, 0, 0.0, 0)
        pairs = [pair for each in run.rounds for pair in zip(each.requests, each.outcomes, strict=True)]
        shots, evolution = sum(r.shots for r, _ in pairs), sum(r.shots * o.delay for r, o in pairs)
        result = _after(run, run.rounds[-1], shots, evolution, len(run.rounds))
        return replace(result, message=f"The run cannot be replayed, so its last round is shown: {error}")


def _after(run: RunSummary[Any, Any], last: Any, shots: int, evolution_time: float, rounds: int) -> Result:
    bound = run.settings["max_detuning"]
    return Result(
        status=Status.RUNNING,
        detuning=last.detuning if last else 0.0,
        interval=last.interval if last else (-bound, bound),
        shots=shots,
        evolution_time=evolution_time,
        rounds=rounds,
        guid=run.guid,
        run_id=run.run_id,
    )


def _learning(run: LoggedLearning) -> Account:
    result, bound = run.result or run.replay(), run.settings["max_coefficient"]
    sentence = sentences.of_coefficients(result, bound, run.settings["confidence"])
    account = Account(run=run, result=result, sentence=sentence, cost=_spent(run, result))
    if not run.rounds:
        return account
    if min(map(half_width_of, result.intervals.values())) < bound:
        account.panels.append(map_panel(result, bound))
        try:
            if folded := fold_learning(run, result):
                account.panels.append(_folded(folded, Stated.of(run), "the coefficients predict"))
        except (SehlabError, KeyError, ValueError) as error:
            raise StorageError(f"the rounds of run {run.guid} do not fit its settings: {error}") from error
    _add_limit(account, run, result.half_width if result.half_width < bound else None)
    return account


def map_panel(result: LearningResult, bound: float) -> Panel:
    caption = "Each qubit and each link shows its largest term. White stands for none, or an unknown one."
    return Panel(
        "The coefficients", caption, lambda figure: draw_coupling_map(figure.subplots(), result, bound), 5
    )


def _tracking(tracked: Tracked) -> Account:
    run, stated = tracked.run, Stated.of(tracked.run)
    # A replay would take as long as the run's own arithmetic did.
    result = run.result or replace(
        _after(run, tracked.last, tracked.shots, tracked.evolution_time, tracked.rounds),
        assumptions=run._new_protocol().result.assumptions,
    )
    known = half_width_of(result.interval) < run.settings["max_detuning"]
    sentence = sentences.of_tracking(result, known, stated.confidence, tracked.seconds)
    account = Account(run=run, result=result, sentence=sentence, cost=sentences.cost_of(result))
    if not tracked.rounds:
        return account
    account.cost["Duration"] = render(tracked.seconds, "s")
    caption = "The estimate and its interval, at up to 4,000 evenly chosen rounds."
    account.panels.append(Panel("The trace", caption, lambda figure: draw_trace(figure.subplots(), tracked)))
    drift = tracked.drift()
    account.findings = {
        "Wander": drift.message if drift.parameters else "The lock was too short to measure it."
    } | sentences.noise_rows(drift)
    account.notes += drift.notes
    if drift.allan:
        account.panels.append(
            Panel("The Allan deviation", _ALLAN, lambda figure: draw_drift(figure, drift), 4.2)
        )
    elif allan := tracked.allan():
        draw = partial(draw_smoothed_allan, allan=allan, diffusion=stated.noise.diffusion)
        account.panels.append(Panel("The Allan deviation", _SMOOTHED, lambda figure: draw(figure.subplots())))
    else:
        account.notes.append("There is no Allan deviation: it takes a longer lock.")
    if tracked.folded:
        account.panels.append(_folded(tracked.folded, stated, "the estimate before each round predicted"))
    if usual := tracked.usual_half_widths():
        account.cost["Usual half-width"] = render(usual[0], "Hz")
        account.cost["Limit"] = f"{render(usual[1], 'Hz')}, for an ideal filter with the same shots"
    caption = (
        "The limit is a Kalman filter's that gets the same shots, each at the steepest point of the fringe, "
        "with the stated diffusion, contrast and T2."
    )
    title = f"{_CLOSING}, beside the limit"
    account.panels.append(Panel(title, caption, lambda figure: draw_half_widths(figure.subplots(), tracked)))
    return account


def _scan(run: LoggedRun) -> Account:
    result = run.result or _so_far(run)
    account = Account(run=run, result=result, sentence=sentences.NOTHING, cost=_spent(run, result))
    if not run.rounds:
        return account
    account.cost["Limit"] = f"the budget of {counted(run.settings['max_shots'], 'shot')}"
    decay = analyze_run(run)
    assert isinstance(decay, DecayResult)
    account.sentence, account.findings = sentences.of_noise(decay), sentences.noise_rows(decay)
    account.decided = decay.decided
    account.notes += decay.notes
    if decay.fits:
        caption = "The contrast beside each law's best fit, and the misses from the best of those."
        account.panels.append(Panel(_DATA, caption, lambda figure: draw_decay(figure, decay), 5))
    else:
        caption = "No law was fitted to these counts."
        account.panels.append(Panel("The data", caption, lambda figure: draw_counts(figure.subplots(), run)))
    if (wander := decay.wander) and wander.allan:
        caption = "The detuning's change, from the phase at one delay, and its Allan deviation."
        account.panels.append(Panel("The wander", caption, lambda figure: draw_drift(figure, wander), 4.2))
    return account


def _folded(folded: Folded, stated: Stated, source: str) -> Panel:
    return Panel(_DATA, _FOLDED.format(source), lambda figure: draw_folded(figure, folded, stated.fringe))


def _spent(run: LoggedRun | LoggedLearning, result: Result | LearningResult) -> dict[str, str]:
    seconds = sum(played.elapsed for played in run.rounds)
    return sentences.cost_of(result) | {
        "Duration": f"{render(seconds, 's')} on the device's clock" * bool(seconds)
    }


def _add_limit(account: Account, run: LoggedRun | LoggedLearning, reached: float | None) -> None:
    learns = isinstance(run, LoggedLearning)
    if reached:
        converged = account.result.status == Status.CONVERGED
        goal, spent = (
            run.settings.get("precision", reached) if converged else reached,
            account.result.evolution_time,
        )
        # A term c·P splits two levels by 2c.
        t_min, limit = Stated.of(run).least_times(2 * goal if learns else goal)
        account.cost["Limit"] = (
            f"{render(t_min, 's')} (T_min) for ± {render(goal, 'Hz')}{' on a single coefficient' * learns}. "
            f"The run took {sentences.times(spent / t_min)} that."
        )
        if limit > t_min:
            account.cost["At the stated contrast and decay"] = (
                f"about {render(limit, 's')}. The run took {sentences.times(spent / limit)} that."
            )
    caption = _LIMIT.format(", for a single coefficient alone" * learns)
    title = f"{_CLOSING}, beside the limit" if learns else _COST
    account.panels.append(
        Panel(title, caption, lambda figure: draw_cost(figure.subplots(), run, limits=True))
    )
