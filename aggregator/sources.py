"""Fills a root's agenda from its goal file and from signed goals, and resumes both on a restart."""

import hashlib
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from aggregator.agenda import Agenda, Plan, file_plan
from aggregator.goals import Goal, GoalSchedule
from aggregator.state import FileStart, KeptGoal, KeptPoint, load_state, save_state
from protocol.messages import SignedGoal

log = logging.getLogger(__name__)


class Sources:
    def __init__(
        self, agenda: Agenda, state_file: Path | None, unix_time: Callable[[], float], now: float
    ) -> None:
        self._agenda = agenda
        self._state_file = state_file
        self._unix_time = unix_time
        self._state = load_state(state_file)
        self._disk = ThreadPoolExecutor(1)  # a slow disk must not hold up a round
        self._file: tuple[str, float | None] | None = None
        if (kept := self._state.signed_goal) and (age_s := unix_time() - kept.began_unix_s) >= -1:
            points = ((p.seconds, Goal(p.watts, p.level, p.kind)) for p in kept.points)
            agenda.signed = Plan(GoalSchedule(points), now - age_s, kept.lifetime_s)

    def take_file(self, schedule: GoalSchedule | None, start: float | None, now: float) -> None:
        """Second 0 is `start`, in Unix time, or else when these very goals were first seen."""
        if schedule is None:
            self._agenda.from_file = self._file = None
            self._keep(goal_file=None)
            return
        rows = [(seconds, goal.watts, str(goal.level)) for seconds, goal in schedule.points]
        digest = hashlib.sha256(repr(rows).encode()).hexdigest()
        if self._file == (digest, start) and (running := self._agenda.from_file):
            self._agenda.from_file = file_plan(schedule, running.began_at)
            return
        self._file, unix_s = (digest, start), self._unix_time()
        if start is None:
            kept = self._state.goal_file
            start = min(kept.began_unix_s, unix_s) if kept and kept.digest == digest else unix_s
            self._keep(goal_file=FileStart(digest=digest, began_unix_s=start))
        self._agenda.from_file = plan = file_plan(schedule, now - (unix_s - start))
        if now >= plan.ends_at:
            log.warning("the goal file has expired: its last row is more than a day old")
        else:
            log.info("the goal file is at second %.0f", unix_s - start)

    def take_signed(self, goal: SignedGoal, epoch_began_at: float | None, now: float) -> None:
        plan = self._agenda.accept(goal, epoch_began_at, now)
        log.info("took a signed goal that ends in %.0f s", plan.ends_at - now)
        points = tuple(
            KeptPoint(seconds=seconds, watts=goal.watts, level=goal.level, kind=goal.kind)
            for seconds, goal in plan.schedule.points
        )
        began = self._unix_time() - (now - plan.began_at)
        self._keep(
            signed_goal=KeptGoal(began_unix_s=began, lifetime_s=plan.lifetime_s, points=points)
        )

    def drop_signed(self) -> None:
        self._agenda.signed = None
        self._keep(signed_goal=None)

    def close(self) -> None:
        """Waits for the last write. The end of the process does so too."""
        self._disk.shutdown()

    def _keep(self, **changes: object) -> None:
        state = self._state.model_copy(update=changes)
        if state != self._state:
            self._state = state
            self._disk.submit(save_state, self._state_file, state)
