"""The dual queue: the scenarios that still have to be evaluated at the first stages on trial."""

from collections import deque

import numpy as np

from grid_scheduler.case import Floats
from grid_scheduler.decomposition.cuts import Cut, Cuts
from grid_scheduler.decomposition.jobs import Tangent

OVERDUE = 4.0
"""A job that takes this many times the mean is not waited for."""


class Trial:
    """A first stage, and what it costs in each scenario with the fast units relaxed."""

    def __init__(
        self, w: Floats, first_cost: float, scenarios: list[int], count: int, whole: bool
    ) -> None:
        self.w = w
        self.first_cost = first_cost
        self.whole = whole
        self.waiting = deque(scenarios)
        self.out: dict[int, float] = {}
        """The scenarios at a worker, and since when."""
        self.floors = np.full(count, -np.inf)
        self.value = np.inf


class DualQueue:
    def __init__(self, probability: Floats, width: int) -> None:
        self._probability = probability
        self._width = width
        self._cuts = Cuts.of([], width)
        self._fresh: list[Cut] = []
        self._busy_s = 0.0
        self._jobs = 0
        self.trials: list[Trial] = []
        self._late: set[int] = set()

    @property
    def cuts(self) -> Cuts:
        if self._fresh:
            self._cuts, self._fresh = self._cuts.then(Cuts.of(self._fresh, self._width)), []
        return self._cuts

    def store(self, cut: Cut) -> None:
        self._fresh.append(cut)

    def restore(self, cuts: Cuts) -> None:
        self._cuts = cuts

    def add(self, w: Floats, first_cost: float, *, whole: bool) -> None:
        """A scenario that is overdue sits the trial out, and its stored cuts stand in for it."""
        count = len(self._probability)
        trial = Trial(w, first_cost, [s for s in range(count) if s not in self._late], count, whole)
        self.trials.insert(0 if whole else len(self.trials), trial)

    def next_job(self, now: float) -> Tangent | None:
        for trial in self.trials:
            if trial.waiting:
                scenario = trial.waiting.popleft()
                trial.out[scenario] = now
                return Tangent(scenario, trial.w)
        return None

    def hear(self, job: Tangent, cut: Cut, now: float) -> None:
        self.store(cut)
        self._late.discard(job.scenario)
        for trial in self.trials:
            if trial.w is job.w and job.scenario in trial.out:
                self._busy_s += now - trial.out.pop(job.scenario)
                self._jobs += 1
                trial.floors[job.scenario] = cut.level + cut.slope @ job.w

    def settled(self, now: float, *, patient: bool) -> list[Trial]:
        """Takes out the trials that have all their answers, or lack only overdue ones."""
        overdue_s = np.inf if patient or not self._jobs else OVERDUE * self._busy_s / self._jobs
        done = [
            trial
            for trial in self.trials
            if not trial.waiting and now - max(trial.out.values(), default=-np.inf) >= overdue_s
        ]
        for trial in done:
            self.trials.remove(trial)
            self._late.update(trial.out)
            if not np.isfinite(trial.floors).all():
                trial.floors = np.maximum(
                    trial.floors, self.cuts.floors(trial.w, len(trial.floors))
                )
            trial.value = trial.first_cost + float(self._probability @ trial.floors)
        return done

    def nearly_done(self) -> bool:
        """Whether the master has enough to go on: no whole trial is open, and of the others no
        more than a quarter of the scenarios, or one, is still out."""
        most = max(len(self._probability) // 4, min(len(self._probability) - 1, 1))
        return all(not (t.whole or t.waiting) and len(t.out) <= most for t in self.trials)
