"""The goals that a root is to follow, on its own clock. A signed goal wins over the file's."""

import math
from typing import NamedTuple

from aggregator.goals import NO_CAP, Goal, GoalSchedule, Kind
from protocol.messages import SignedGoal
from protocol.wire import Reason, require

FILE_LIFETIME_S = 86_400.0
"""How long the last row of a goal file holds."""
_MOST_EPOCHS = 64


class Plan(NamedTuple):
    """A schedule whose second 0 is `began_at`. After `lifetime_s` it says nothing."""

    schedule: GoalSchedule
    began_at: float
    lifetime_s: float

    @property
    def ends_at(self) -> float:
        return self.began_at + self.lifetime_s

    def goal(self, now: float) -> Goal | None:
        seconds = now - self.began_at
        if self.schedule.points[0][0] - 1e-6 <= seconds < self.lifetime_s:
            return self.schedule.at(seconds)
        return None


def file_plan(schedule: GoalSchedule, began_at: float) -> Plan:
    return Plan(schedule, began_at, schedule.points[-1][0] + FILE_LIFETIME_S)


def signed_plan(goal: SignedGoal, began_at: float) -> Plan:
    kind = Kind.SETPOINT if goal.setpoint else Kind.CEILING
    points = ((seconds, Goal(watts, level, kind)) for seconds, watts, level in goal.points)
    return Plan(GoalSchedule(points), began_at, goal.lifetime_s)


class Agenda:
    def __init__(self) -> None:
        self.from_file: Plan | None = None
        self.signed: Plan | None = None
        # By epoch, since a standby that has led for a while returns to its root's.
        self._orders: dict[int, tuple[float, int]] = {}

    def at(self, now: float) -> Goal:
        for plan in (self.signed, self.from_file):
            if plan and (goal := plan.goal(now)) is not None:
                return goal
        return NO_CAP

    def remaining_s(self, now: float) -> float:
        """The time until no source has anything left to say."""
        ends = [plan.ends_at for plan in (self.signed, self.from_file) if plan]
        return max(0.0, max(ends, default=-math.inf) - now)

    def accept(self, goal: SignedGoal, epoch_began_at: float | None, now: float) -> Plan:
        """Takes a goal for the live epoch, which began at that time, or raises `RejectedError`.

        A goal names a moment of one epoch, so a recording can neither outlive nor prolong it.
        """
        require(epoch_began_at is not None, Reason.REPLAYED)
        order, last = (goal.clock_s, goal.sequence), self._orders.get(goal.epoch)
        require(last is None or order > last, Reason.REPLAYED)
        plan = signed_plan(goal, (epoch_began_at or 0.0) + goal.clock_s)
        require(plan.began_at <= now + 1 and now < plan.ends_at, Reason.STALE)
        others = [item for item in self._orders.items() if item[0] != goal.epoch]
        self.signed, self._orders = plan, dict([*others, (goal.epoch, order)][-_MOST_EPOCHS:])
        return plan
