"""One adaptive run: its rounds, its budget and its status."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from sehlab.core import Clock, Request, Result, Status, StopShort, half_width_of
from sehlab.protocols.adaptive import policy
from sehlab.protocols.adaptive.batch import batches_of, split, with_opposites
from sehlab.protocols.adaptive.contrast import no_contrast
from sehlab.protocols.adaptive.inference import Inference
from sehlab.protocols.adaptive.posterior import Posterior
from sehlab.protocols.adaptive.stock import Stock
from sehlab.protocols.adaptive.task import Task
from sehlab.protocols.adaptive.verify import beat_is_open, beyond_the_best_delay
from sehlab.protocols.reply import Reply
from sehlab.protocols.stops import OFFSET_ON_TRUST, refusal, require_played_as_asked

_STREAM = 0xADA  # keeps the lots apart from those of a simulator with the same seed
_RECORDED_CONTRAST_SHOTS = 400
_STALLED_ROUNDS = 100


class Search:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.rounds = self._shots = 0
        self._evolution = self._seconds = 0.0
        self._latencies: list[float] = []
        self._known = Inference(task)
        self._stock = Stock(task.device.record or ())
        self._narrowest, self._narrowest_round = math.inf, 0
        self._pending: list[Request] | None = None
        self._stop = refusal(
            lambda precision: replace(task, precision=precision).obstacle(), task.precision, task.max_detuning
        )

    def pending(self) -> list[Request]:
        if self._finished:
            return []
        if self._pending is None:
            self._pending = self._choose()
        return self._pending

    def follow(self, requests: Sequence[Request]) -> bool:
        self._pending = list(requests)
        return not self._finished

    def take(self, reply: Reply) -> None:
        requests = self.pending()
        if not self.rounds:
            self._notice_shortest_delay(min(reply.delays))
        task = self.task
        shots = sum(request.shots for request in requests)
        evolution = math.fsum(each.shots * delay for each, delay in zip(requests, reply.delays, strict=True))
        seconds = evolution + shots * task.device.shot_overhead
        elapsed = seconds + task.device.round_latency if reply.elapsed is None else reply.elapsed
        self.rounds, self._shots, self._pending = self.rounds + 1, self._shots + shots, None
        self._evolution, self._seconds = self._evolution + evolution, self._seconds + seconds
        self._latencies.append(elapsed - seconds)
        if task.is_record:
            self._stock.spend(requests)
        try:
            self._known.take(batches_of(requests, reply, task.readout_offset * task.is_record), elapsed)
            if not self._known.converged:
                self._require_hope(requests, reply)
        except StopShort as stop:
            tones = self._known.two_tones
            self._stop = StopShort(Status.TWO_TONES, f"{tones} {stop.message}") if tones else stop

    def result(self) -> Result:
        known, stop = self._known, self._stop
        return Result(
            status=stop.status if stop else Status.CONVERGED if known.converged else Status.RUNNING,
            detuning=known.estimate,
            interval=known.interval,
            shots=self._shots,
            evolution_time=self._evolution,
            rounds=self.rounds,
            message=stop.message if stop else "",
            best_precision=stop.best_precision if stop else None,
            assumptions=self._assumptions(),
        )

    @property
    def _finished(self) -> bool:
        return self._known.converged or self._stop is not None

    def _notice_shortest_delay(self, played: float) -> None:
        """A device that understates its shortest delay shows it in the first round."""
        device = self.task.device
        if played > 1.001 * self.task.shortest and played < min(
            1 / self.task.max_detuning, device.max_delay or 1e9
        ):
            self.task = replace(self.task, device=replace(device, min_delay=played))
            self._known = Inference(self.task)

    def _assumptions(self) -> tuple[str, ...]:
        task, notes = self.task, []
        if not all(map(task.has_opposites, task.recorded_delays)):
            notes.append(OFFSET_ON_TRUST)
        if not task.verify:
            notes.append(
                "The qubit has one tone, did not jump, and fades no faster than stated: verify is off."
            )
        elif not self._stop and (tones := self._known.two_tones):
            notes.append(tones)
        return tuple(notes)

    def _choose(self) -> list[Request]:
        task, rng = self.task, np.random.default_rng([_STREAM, self.task.seed, self.rounds])
        requests = self._from_record(rng) if task.is_record else with_opposites(self._wishes(rng), rng)
        left, wanted = task.max_shots - self._shots, sum(request.shots for request in requests)
        if wanted > left:
            ends = np.round(np.cumsum([0, *(request.shots for request in requests)]) * (left / wanted))
            sizes = np.diff(ends).astype(int).tolist()
            requests = [replace(each, shots=size) for each, size in zip(requests, sizes, strict=True) if size]
        return split(requests, task.device.max_request_shots)

    def _wishes(self, rng: np.random.Generator) -> list[Request]:
        task, known = self.task, self._known
        if (now := self._situation(rng)) is None:
            wishes = policy.for_contrast(task, known.contrast_shots, rng)
            return wishes if self.rounds else wishes + policy.opening(task, rng)
        if known.jump_test:
            for_a_beat = [] if known.jump_test.rounds else beyond_the_best_delay(now)
            return known.jump_test.wishes(rng) + for_a_beat
        return now.next_round()

    def _from_record(self, rng: np.random.Generator) -> list[Request]:
        stock = self._stock
        if (now := self._situation(rng)) is None:
            return stock.requests(
                self.task.shortest, 3 * self._known.contrast_shots or _RECORDED_CONTRAST_SHOTS
            )
        if not self._known.verifying and (requests := stock.next_round(now)):
            return requests
        # A record that runs out should still say whether it beats.
        if not self._known.verifying and not (self.task.verify and beat_is_open(now.posterior)):
            return []
        shots = {wish.delay: 2 * wish.shots for wish in beyond_the_best_delay(now)}
        return [each for delay in shots for each in stock.requests(delay, shots[delay])]

    def _situation(self, rng: np.random.Generator) -> policy.Situation | None:
        known = self._known
        if known.posterior is None or known.window is None:
            return None
        return policy.Situation(
            task=self.task,
            posterior=known.posterior,
            window=known.window,
            rng=rng,
            seconds=self._seconds,
            shots=self._shots - known.contrast_shots,
            rounds=self.rounds,
            latency=self._latency,
        )

    @property
    def _latency(self) -> float:
        declared = self.task.device.round_latency
        if self.task.device.clock == Clock.RESTART or self.task.is_record:
            return declared  # a seeded simulation must not depend on the computer's speed
        return max(declared, median(self._latencies[-5:]))

    def _require_hope(self, requests: Sequence[Request], reply: Reply) -> None:
        task, known = self.task, self._known
        for request, played in zip(requests, reply.delays, strict=True):
            asked = max(request.delay, task.shortest)
            if played < asked or played * task.max_detuning > 0.4:
                require_played_as_asked(asked or 0.1 / task.reach, played)
            elif played > asked + 0.25 / task.reach:  # an undeclared grid, whose step is at most this delay
                known.restrict(0.5 / played)
        if known.posterior is None and self.rounds > _STALLED_ROUNDS:
            raise no_contrast("The shortest delay was never played in two quadratures.")
        if self._shots >= task.max_shots:
            unverified = " The estimate was reached, but not verified." * known.verifying
            raise StopShort(
                Status.OVER_BUDGET, f"All of max_shots ({task.max_shots:,}) is spent.{unverified}"
            )
        if task.is_record:
            self._require_stock()
        elif known.posterior and not known.verifying:
            self._require_budget(known.posterior)
            if task.wander:
                self._require_progress(known.posterior)

    def _require_stock(self) -> None:
        known = self._known
        if known.verifying and not self.pending():
            known.take([], 0.0)
        if known.converged or self.pending():
            return
        if known.posterior is None:
            raise no_contrast("The record's shortest delay lacks contrast, shots or a second quadrature.")
        known.require_live_record()
        raise StopShort(Status.RECORD_EXHAUSTED, "The record has too few shots for this precision.")

    def _require_budget(self, posterior: Posterior) -> None:
        needed = self.task.forecast(posterior.hoped_contrasts()).shots
        if needed > 1.5 * self.task.max_shots:
            raise StopShort(
                Status.OVER_BUDGET,
                f"With the contrast and decay that the qubit shows, this needs {needed:.2g} shots or more, "
                f"and max_shots is {self.task.max_shots:,}.",
            )

    def _require_progress(self, posterior: Posterior) -> None:
        width = half_width_of(posterior.span)
        if width < 0.95 * self._narrowest:
            self._narrowest, self._narrowest_round = width, self.rounds
        stalled = self.rounds - self._narrowest_round
        if stalled < 3:
            return
        floor = self.task.with_latency(self._latency).tracking(posterior.hoped_contrasts()).precision
        if stalled >= _STALLED_ROUNDS or (floor > 1.2 * self.task.precision and width < 2 * floor):
            raise StopShort(
                Status.DRIFT_LIMITED,
                "The detuning wanders faster than the shots can follow it, at the contrast that the qubit "
                f"shows and {self._latency:.2g} s of latency a round. The interval was at its narrowest at "
                f"±{self._narrowest:.3g} Hz.",
            )
