"""Which worker does what in the first-order method, and when an exact method takes over."""

from collections import defaultdict, deque

import numpy as np

from grid_scheduler.case.types import Case
from grid_scheduler.methods.features import Feature
from grid_scheduler.methods.first_order import parameters
from grid_scheduler.methods.first_order.jobs import (
    EvaluateBySifting,
    RoundRelaxation,
    SolveRelaxation,
)
from grid_scheduler.methods.incumbent import Incumbent
from grid_scheduler.methods.interface import Arrays, Job, Method, Strategy
from grid_scheduler.methods.search.jobs import Evaluate
from grid_scheduler.methods.search.parameters import EVALUATE_ONLY, MOST_HOLDERS
from grid_scheduler.methods.search.primal_queue import Candidate, PrimalQueue
from grid_scheduler.options import Options
from grid_scheduler.schedule import Dispatch


class FirstOrderStrategy(Strategy):
    """Worker 0 solves the LP relaxation over 1, 3, 9… scenario clusters and then more precisely,
    and rounds the later ones. Worker 1 rounds the first, for an early schedule, and all evaluate.
    With one scenario there is nothing to evaluate, so each solves and rounds in its own way."""

    def __init__(
        self, incumbent: Incumbent, options: Options, case: Case, then: Strategy | None
    ) -> None:
        self._incumbent = incumbent
        self._then = then
        self._primal = PrimalQueue(incumbent)
        self._scenarios = len(case.scenarios)
        self._running = 0
        self._successor: Strategy | None = None
        """`then`, once it has taken over."""
        self._urgent = False
        self._own: dict[int, deque[Job]] = defaultdict(deque)
        levels = _cluster_levels(case, options.gap)
        top, self._shared = levels[-1].clusters, options.workers > 1
        self._climb = levels[: 1 - len(parameters.PRECISIONS)]
        """Once there is a schedule, worker 0 leaves evaluating to the others until it has solved
        these. The bound is mostly a matter of clusters."""
        for worker in range(min(options.workers, MOST_HOLDERS)):
            solves_all = worker == 0 or self._scenarios == 1
            for number, level in enumerate(levels if solves_all else levels[:1]):
                self._own[worker].append(level)
                early = not number and worker == min(1, options.workers - 1)
                if early or level.clusters >= min(
                    parameters.WORTH_EVALUATING * self._scenarios, top
                ):
                    effort = parameters.EFFORTS[number] if self._scenarios == 1 else 1
                    seed, last = worker and worker - 1, level is levels[-1]
                    self._own[worker].append(RoundRelaxation(effort, seed, last))

    @property
    def exhausted(self) -> bool:
        return self._successor is not None and self._successor.exhausted

    @property
    def lead_worker(self) -> int:
        return self._successor.lead_worker if self._successor else 0

    def next_job(self, worker: int, now: float, urgency: float) -> Job | None:
        self._urgent = urgency > EVALUATE_ONLY
        if not self._successor:
            if job := self._own_job(worker):
                self._running += 1
            if job or self._running or any(self._own.values()) or not self._then:
                return job
            self._successor = self._then
            self._successor.recall({})
        return self._successor.next_job(worker, now, urgency)

    def hear(self, job: Job, answer: object, now: float) -> None:
        if self._successor:
            self._successor.hear(job, answer, now)
            return
        self._running -= 1
        match job, answer:
            case Evaluate(), Dispatch():
                self._primal.hear(job, answer)
            case RoundRelaxation(), np.ndarray() as w if self._scenarios > 1:
                before = list(self._primal.open)
                if self._primal.add(Candidate(w, 0.0, np.full(self._scenarios, -np.inf))):
                    for old in before:
                        if (
                            len(old.waiting) > (1 - parameters.REPLACEABLE_UNTIL) * self._scenarios
                            and not self._urgent
                        ):
                            self._primal.open.remove(old)

    def learnt(self) -> Arrays:
        return self._then.learnt() if self._then else {}

    def recall(self, learnt: Arrays) -> None:
        """The relaxations start again from one cluster."""
        if self._then:
            self._then.recall(learnt)

    def _own_job(self, worker: int) -> Job | None:
        own = self._own[worker]
        if own and isinstance(own[0], RoundRelaxation):
            return own.popleft()
        climbs = own and self._shared and self._incumbent.dispatches and own[0] in self._climb
        if not climbs and (job := self._primal.next_job(0.0)):
            return EvaluateBySifting(job.scenario, job.w, job.allowance)
        return own.popleft() if own else None


def _cluster_levels(case: Case, gap: float) -> list[SolveRelaxation]:
    most = min(
        len(case.scenarios), max(parameters.MOST_UNIT_STEPS // (len(case.thermals) * case.steps), 1)
    )
    counts = [
        parameters.CLUSTER_GROWTH**k
        for k in range(10)
        if 1.5 * parameters.CLUSTER_GROWTH**k < most or parameters.CLUSTER_GROWTH**k == 1 < most
    ]
    lower = [
        SolveRelaxation(count, max(parameters.PRECISIONS[0] * gap, parameters.FINEST_PRECISION))
        for count in counts
    ]
    return lower + [
        SolveRelaxation(most, max(share * gap, parameters.FINEST_PRECISION))
        for share in parameters.PRECISIONS
    ]


# Its scaling starts from the thermal units' sizes. And where a bus's demand changes its sign
# between scenarios, their mean may shed too little to be a bound.
FIRST_ORDER = Method(
    "first-order",
    "the first-order method",
    frozenset(
        {
            Feature.SCENARIOS,
            Feature.CYCLIC,
            Feature.LONG,
            Feature.FIXED_COMMITMENT,
            Feature.CHANGING_CURVES,
            Feature.PRICED_RENEWABLES,
            Feature.PRICED_LOADS,
            Feature.STORAGE,
            Feature.FLEETS,
            Feature.BOOST,
            Feature.RESERVES,
            Feature.TIMED_RESERVE,
            Feature.SHARED_RESERVE,
            Feature.LINES,
            Feature.LINKS,
            Feature.SOFT_LINE_LIMITS,
            Feature.CONTINGENCIES,
        }
    ),
    FirstOrderStrategy,
)
