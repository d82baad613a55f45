"""One adaptive run: its rounds, its budget and its status."""

import math
from dataclasses import replace
from statistics import median

import numpy as np

from sehlab.core import Request, Round, RunState, Status, StopShort, half_width_of
from sehlab.protocols.adaptive import policy
from sehlab.protocols.adaptive.batch import batches_of, with_opposites
from sehlab.protocols.adaptive.contrast import no_contrast
from sehlab.protocols.adaptive.inference import Inference
from sehlab.protocols.adaptive.posterior import Posterior
from sehlab.protocols.adaptive.task import Task
from sehlab.protocols.adaptive.verify import beyond_the_best_delay
from sehlab.protocols.limits import limits_of, split_requests
from sehlab.protocols.stops import OFFSET_ON_TRUST, refusal, require_played_as_asked

_STREAM = 0xADA  # keeps the lots apart from those of a simulator with the same seed
_STALLED_ROUNDS = 100


class Search(RunState):
    """One adaptive run on a live device.

    Its result depends on the shots alone, and not on how they were chosen. So a log replays on a machine
    whose rounding would have tipped a choice, and under a later policy.
    """

    _readout_offset = 0.0
    """On a live device it cancels, since each shot is played at random at its phase or the opposite one."""

    def __init__(self, task: Task, seed: int) -> None:
        def obstacle(precision: float) -> StopShort | None:
            return replace(task, precision=precision).obstacle()

        super().__init__(task.device, refusal(obstacle, task.precision, task.max_detuning))
        self.task, self.estimator, self._seed = task, Inference(task), seed
        self._seconds = 0.0
        self._latencies: list[float] = []
        self._narrowest, self._narrowest_round = math.inf, 0

    @property
    def finished(self) -> bool:
        return self.estimator.converged

    def infer(self, played: Round) -> None:
        if self.cost.rounds == 1:
            self._notice_shortest_delay(min(played.delays))
        seconds = played.evolution_time + played.shots * self.device.shot_overhead
        self._seconds += seconds
        self._latencies.append(played.elapsed - seconds)
        try:
            self.estimator.take(batches_of(played, self._readout_offset), played.elapsed)
            if not self.estimator.converged:
                self._require_hope(played)
        except StopShort as stop:
            if tones := self.estimator.two_tones:
                raise StopShort(Status.TWO_TONES, f"{tones} {stop.message}") from None
            raise

    def _notice_shortest_delay(self, played: float) -> None:
        """A device that understates its shortest delay shows it in the first round."""
        device = self.task.device
        if played > 1.001 * self.task.shortest and played < min(
            1 / self.task.max_detuning, device.max_delay or 1e9
        ):
            self.task = replace(self.task, limits=limits_of(replace(device, min_delay=played)))
            self.estimator = Inference(self.task)

    def assumptions(self) -> tuple[str, ...]:
        """What the interval takes on trust, besides the clock."""
        task, notes = self.task, []
        if not task.limits.has_opposites():
            notes.append(OFFSET_ON_TRUST)
        if not task.verify:
            notes.append(
                "The qubit has one tone, did not jump, and fades no faster than stated: verify is off."
            )
        elif not self.stop and (tones := self.estimator.two_tones):
            notes.append(tones)
        return tuple(notes)

    def choose(self) -> list[Request]:
        task, rng = self.task, np.random.default_rng([_STREAM, self._seed, self.cost.rounds])
        requests = self._requests(rng)
        left, wanted = task.max_shots - self.cost.shots, sum(request.shots for request in requests)
        if wanted > left:
            ends = np.round(np.cumsum([0, *(request.shots for request in requests)]) * (left / wanted))
            sizes = np.diff(ends).astype(int).tolist()
            requests = [replace(each, shots=size) for each, size in zip(requests, sizes, strict=True) if size]
        return [part for r in requests for part in split_requests(self.device, r.delay, [r.phase], r.shots)]

    def _requests(self, rng: np.random.Generator) -> list[Request]:
        return with_opposites(self._wishes(rng), rng)

    def _wishes(self, rng: np.random.Generator) -> list[Request]:
        task, known = self.task, self.estimator
        if (now := self._situation(rng)) is None:
            wishes = policy.for_contrast(task, known.contrast_shots, rng)
            return wishes if self.cost.rounds else wishes + policy.opening(task, rng)
        if known.jump_test:
            for_a_beat = [] if known.jump_test.rounds else beyond_the_best_delay(now)
            return known.jump_test.wishes(rng) + for_a_beat
        return now.next_round()

    def _situation(self, rng: np.random.Generator) -> policy.Situation | None:
        known = self.estimator
        if known.posterior is None or known.window is None:
            return None
        return policy.Situation(
            task=self.task,
            posterior=known.posterior,
            window=known.window,
            rng=rng,
            seconds=self._seconds,
            shots=self.cost.shots - known.contrast_shots,
            rounds=self.cost.rounds,
            latency=self._latency,
        )

    @property
    def _latency(self) -> float:
        declared = self.task.device.round_latency
        if not self.task.limits.free_running:
            return declared  # a seeded simulation must not depend on the computer's speed
        return max(declared, median(self._latencies[-5:]))

    def _require_hope(self, played: Round) -> None:
        task, known = self.task, self.estimator
        for request, delay in zip(played.requests, played.delays, strict=True):
            asked = max(request.delay, task.shortest)
            if delay < asked or delay * task.max_detuning > 0.4:
                require_played_as_asked(asked or 0.1 / task.reach, delay)
            elif delay > asked + 0.25 / task.reach:  # an undeclared grid, whose step is at most this delay
                known.restrict(0.5 / delay)
        if known.posterior is None and self.cost.rounds > _STALLED_ROUNDS:
            raise no_contrast("The shortest delay was never played in two quadratures.")
        if self.cost.shots >= task.max_shots:
            unverified = " The estimate was reached, but not verified." * known.verifying
            raise StopShort(
                Status.OVER_BUDGET, f"All of max_shots ({task.max_shots:,}) is spent.{unverified}"
            )
        self._require_useful_shots()

    def _require_useful_shots(self) -> None:
        if (posterior := self.estimator.posterior) and not self.estimator.verifying:
            self._require_budget(posterior)
            if self.task.wander:
                self._require_progress(posterior)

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
            self._narrowest, self._narrowest_round = width, self.cost.rounds
        stalled = self.cost.rounds - self._narrowest_round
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
