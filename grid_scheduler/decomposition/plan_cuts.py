"""Who does what in the default decomposition, whose multipliers come from a master of cuts."""

import numpy as np

from grid_scheduler.checkpoint import Arrays
from grid_scheduler.decomposition import jobs
from grid_scheduler.decomposition.closing import Closing
from grid_scheduler.decomposition.cuts import Cuts
from grid_scheduler.decomposition.dual_queue import DualQueue, Trial
from grid_scheduler.decomposition.ledger import Ledger
from grid_scheduler.decomposition.primal import Candidate, PrimalQueue, fingerprint
from grid_scheduler.formulation.first_stage import first_stage_of
from grid_scheduler.formulation.model import Model
from grid_scheduler.options import Options
from grid_scheduler.schedule import Dispatch

HOME = 0
"""The worker that keeps the master warm."""
STRIDE = 0.35
"""How far a trial lies from the best first stage so far towards the master's optimum."""
CLIMBED = 0.15
"""The relaxation counts as solved within this share of the gap."""
ROUNDING = 0.05
"""A dive may give away this share of the gap without trying."""
CLIMBS_A_PROPOSAL = 8
PROPOSALS_BEFORE_CLOSING = 10


class CutPlan:
    """The master climbs the relaxation, then proposes and branches in turn. Each first stage that
    it names goes through the dual queue, and the whole ones that may win through the primal queue.
    """

    def __init__(self, ledger: Ledger, options: Options, model: Model) -> None:
        self._ledger = ledger
        self._options = options
        self._model = model
        first = model.first_stage_program()
        self._cost, self._integer = first.cost, first.integer
        self.dual = DualQueue(ledger.probability, len(first))
        self._primal = PrimalQueue(ledger)
        self._closing = Closing(ledger, options, model, self._primal)
        self._first_pass = list(range(len(ledger.probability))) if options.init == "opf" else []
        self._leading = False
        self._steps: list[str] = []
        self._sent = 0
        self._centre: Trial | None = None
        self._relaxed_bound = -np.inf
        self._tried: set[bytes] = set()
        self._shortlist: list[Trial] = []
        self._best_whole = np.inf
        self._excess = 0.15 * options.gap * bool(model.fast_on.size)
        """The share that whole fast units add to a relaxed cost."""
        self._guess: Candidate | None = None
        self._guessed = False

    @property
    def exhausted(self) -> bool:
        return self._closing.exhausted

    def next_job(self, worker: int, now: float, urgency: float) -> jobs.Job | None:
        for trial in self.dual.settled(now, patient=self._options.synchronous):
            self._weigh(trial)
        self._promote(urgency)
        allowance = np.inf if urgency > 0.5 else ROUNDING * self._options.gap * self._ledger.size()
        if urgency > 0.25 and (job := self._primal.next_job(allowance) or self._any_guess()):
            return job
        return (
            self._primal.next_job(allowance, but=self._guess)
            or (self._close(worker) if self._options.workers == 1 else None)
            or (self._lead() if worker == HOME else None)
            or self._surrogate()
            or self.dual.next_job(now)
            or self._close(worker)
            or self._any_guess()
            or self._primal.next_job(np.inf)
        )

    def hear(self, job: jobs.Job, answer: jobs.Answer, now: float) -> None:
        match job, answer:
            case jobs.Tangent(), jobs.Valued():
                self.dual.hear(job, answer.cut, now)
            case jobs.Evaluate(), Dispatch():
                self._primal.hear(job, answer)
            case jobs.Guess(), jobs.Led(w=w) if w is not None:
                self._guess = Candidate(
                    w, float(self._cost @ w), np.full(len(self._ledger.probability), -np.inf)
                )
                self._primal.add(self._guess)
            case jobs.Lead(), jobs.Led():
                self._leading = False
                self._follow(job, answer)
            case jobs.Dual(), jobs.Valued():
                self.dual.store(answer.cut)
        self._closing.hear(job, answer)

    def learnt(self) -> Arrays:
        return self.dual.cuts.arrays() | {"layout": self._model.first_stage_layout()}

    def recall(self, learnt: Arrays) -> None:
        if "cut_levels" in learnt and np.array_equal(
            learnt["layout"], self._model.first_stage_layout()
        ):
            self.dual.restore(Cuts.from_arrays(learnt, len(self._cost)))
        if self._ledger.dispatches:
            w = first_stage_of(self._model, self._ledger.dispatches[0].on)
            self.dual.add(w, float(self._cost @ w), whole=True)

    def _lead(self) -> jobs.Lead | None:
        if self._leading or not (step := self._next_step()):
            return None
        self._leading = True
        cuts = self.dual.cuts
        news, self._sent = cuts.since(self._sent), len(cuts.levels)
        seed = max(self._steps.count("propose") - 1, 0)
        self._steps.append(step)
        allowance = ROUNDING * self._options.gap * self._ledger.size()
        return jobs.Lead(step, news, allowance, self._ledger.upper, seed)

    def _next_step(self) -> jobs.Step | None:
        steps, gap = self._steps, self._options.gap
        if len(steps) < 2:
            return "propose" if steps else "relax"
        if not (self.dual.nearly_done() if not self._options.synchronous else not self.dual.trials):
            return None
        if self._closing.wants_multipliers():
            return "multipliers"
        if self._is_stuck():
            return "branch" if len(self.dual.cuts.levels) > self._sent else None
        climbed = (
            self._centre
            and self._centre.value - self._relaxed_bound
            <= max(CLIMBED * gap, 1e-5) * self._ledger.size()
        )
        if not climbed and "branch" not in steps and len(steps) < 8 * CLIMBS_A_PROPOSAL:
            return "relax" if "propose" in steps[-CLIMBS_A_PROPOSAL:] else "propose"
        return "branch" if steps[-1] == "propose" else "propose"

    def _is_stuck(self) -> bool:
        """Whether the master has proven all that relaxed fast units allow."""
        reach = min(self._best_whole, self._ledger.upper)
        return (
            self._ledger.lower >= reach - max(0.05 * self._options.gap, 1e-6) * self._ledger.size()
        )

    def _follow(self, job: jobs.Lead, led: jobs.Led) -> None:
        self._ledger.prove(led.bound)
        w = led.w
        if w is None or job.step == "multipliers":
            return
        if job.step == "relax":
            self._relaxed_bound = led.bound
            if self._centre:
                w = self._centre.w + STRIDE * (w - self._centre.w)
        whole = (
            bool(np.abs(w - np.rint(w))[self._integer].max(initial=0) < 1e-5)
            and job.step != "relax"
        )
        if whole:
            w = np.rint(w)
            if fingerprint(w) in self._tried:
                return
            self._tried.add(fingerprint(w))
        self.dual.add(w, float(self._cost @ w), whole=whole)

    def _weigh(self, trial: Trial) -> None:
        if np.isfinite(trial.value) and (not self._centre or trial.value < self._centre.value):
            self._centre = trial
        if trial.whole:
            self._shortlist.append(trial)
            if np.isfinite(trial.value):
                self._best_whole = min(self._best_whole, trial.value)

    def _promote(self, urgency: float) -> None:
        """Sends the best whole trial to the primal queue, if it may end the solve or has waited."""
        ledger, primal = self._ledger, self._primal
        if not self._shortlist or any(candidate is not self._guess for candidate in primal.open):
            return
        if primal.best and primal.best is not self._guess:
            relaxed = float(ledger.probability @ primal.best.floors)
            self._excess = (ledger.upper - relaxed) / ledger.size() if np.isfinite(relaxed) else 0
        trial = min(self._shortlist, key=lambda trial: trial.value)
        expected = trial.value + self._excess * ledger.size()
        decisive = expected - ledger.lower <= self._options.gap * abs(expected)
        due = self._steps.count("propose") >= 3 or self._is_stuck() or urgency > 0.15
        if decisive or (due and (trial.value + expected) / 2 < ledger.upper):
            self._shortlist.remove(trial)
            primal.add(Candidate(trial.w, trial.first_cost, trial.floors), first=urgency <= 0.25)

    def _surrogate(self) -> jobs.Dual | None:
        return (
            jobs.Dual(self._first_pass.pop(), self._cost, "opf", 0.0) if self._first_pass else None
        )

    def _close(self, worker: int) -> jobs.Job | None:
        spared = worker != HOME or self._options.workers == 1
        slow_going = self._steps.count("propose") >= PROPOSALS_BEFORE_CLOSING
        due = self._is_stuck() or (slow_going and spared)
        busy = any(candidate is not self._guess for candidate in self._primal.open)
        return self._closing.next_job() if due and not busy and self._ledger.dispatches else None

    def _any_guess(self) -> jobs.Guess | None:
        if self._guessed or self._ledger.dispatches:
            return None
        self._guessed = True
        return jobs.Guess()
