"""One policy's days: each is planned, met in real time and checked."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import JsonValue

from grid_scheduler.case.types import Case
from grid_scheduler.daemon.clock import STEPS_PER_HOUR
from grid_scheduler.daemon.config import SolveSettings
from grid_scheduler.daemon.forecasts.case_builder import CaseBuilder
from grid_scheduler.daemon.plan import InitialState, Plan, SolveWindow, adopted, due_window
from grid_scheduler.daemon.planning import likeliest, solved_plan, window_case
from grid_scheduler.daemon.redispatch import as_dispatched, open_dispatch
from grid_scheduler.options import Options
from grid_scheduler.parallel.session import session
from grid_scheduler.realtime.nowcast import Nowcast
from grid_scheduler.schedule import Schedule
from grid_scheduler.solvers import solver_named
from gridhue.backtest.days import Day
from gridhue.backtest.fleets import Fleets
from gridhue.backtest.policies import FLEET_POLICY, known_to, solved_by, without_reserves
from gridhue.backtest.realtime import Realised, dispatch_day, faults_of, follow
from gridhue.backtest.rows import Row, row_of
from gridhue.progress import describe
from protocol.errors import RunError

Tell = Callable[[str], None]
"""Is told how far the work has come."""


class Finished(NamedTuple):
    """A day's figures, and what the next day of a rolling back-test starts from."""

    row: Row
    plan: Plan | None = None
    """From the day's last hour on."""
    fleets: JsonValue = None


class Run:
    """Each day stands alone."""

    def __init__(self, policy: str, options: Options) -> None:
        self.policy, self._options = policy, options

    def finish(self, day: Day, tell: Tell) -> Finished:
        began = time.monotonic()
        schedule, realised = self.meet(day, tell)
        if faults := faults_of(realised):
            raise RunError(f"the day fails the check: {faults[0]}")
        return Finished(row_of(day.name, self.policy, schedule, realised, time.monotonic() - began))

    def meet(self, day: Day, tell: Tell) -> tuple[Schedule, Realised]:
        assert day.case.actual
        schedule = commit(solved_by(self.policy, day.case), self._options, tell)
        return schedule, dispatch_day(
            known_to(self.policy, day.case),
            schedule.dispatches[0].on,
            day.case.actual,
            solver_named("highs"),
            fast_too=self.policy == "perfect",
            progress=lambda step: tell(f"step {step} of {day.case.steps}"),
        )


class RollingRun(Run):
    """Each day starts where the last one ended, and goes through the daemon's own planning and
    re-dispatch. `earlier` are the days that a stopped back-test had finished."""

    def __init__(
        self, policy: str, options: Options, look_ahead_h: int, earlier: Sequence[Finished] = ()
    ) -> None:
        super().__init__(policy, options)
        # The solve is due as late as can be, so that it starts from the state that midnight has.
        self._settings = SolveSettings(start_hour=23, look_ahead_h=look_ahead_h)
        self._plan = earlier[-1].plan if earlier else None
        self._records = [finished.fleets for finished in earlier]
        self._fleets: Fleets | None = None

    def finish(self, day: Day, tell: Tell) -> Finished:
        return Finished(super().finish(day, tell).row, self._plan, self._records[-1])

    def meet(self, day: Day, tell: Tell) -> tuple[Schedule, Realised]:
        hour, policy = day.first_hour, self.policy
        due_hour = hour - 1 if self._plan else hour
        window = due_window(self._plan, due_hour, self._settings, day.case.cyclic)
        assert window and window.first_hour == hour
        builder = CaseBuilder(
            known_to(policy, replace(day.case, actual=None)),
            hour * STEPS_PER_HOUR,
            day.forecasts,
            {},
        )
        case = planning = self._case(day, builder, window)
        if policy == FLEET_POLICY:
            self._fleets = self._fleets or Fleets(day.case, 0, tuple(self._records))
            builder = self._fleets.builder(builder)
            planning = self._fleets.with_rebound(self._case(day, builder, window))

        schedule = commit(model := solved_by(policy, planning), self._options, tell)
        likely = schedule.dispatches[likeliest(model)]
        solved = solved_plan(model, hour, likely.on, likely.thermal_mw, likely.level_mwh)
        joined = adopted(self._plan, solved, due_hour)
        assert joined
        plan = joined.since(hour)

        builder = replace(builder, day=without_reserves(builder.day))
        ahead, rolling = open_dispatch(builder, plan, {}, solver_named("highs"))
        response = self._fleets.day(ahead, rolling) if self._fleets else None
        today = _as_it_came(day, hour + 24, plan.state_at(hour))
        realised = follow(
            today,
            Nowcast(without_reserves(known_to(policy, case))),
            rolling,
            response,
            np.array(likely.on) if policy == "perfect" else None,
            lambda step: tell(f"step {step} of {today.steps}"),
        )
        self._plan = as_dispatched(plan, ahead, rolling.planned()).since(hour + 23)
        self._records.append(response.record() if response else None)
        return schedule, realised

    def _case(self, day: Day, builder: CaseBuilder, window: SolveWindow) -> Case:
        case = window_case(builder, window, self._plan, day.archive, len(day.case.scenarios))
        if self.policy != "perfect":
            return case
        return replace(case, actual=_as_it_came(day, window.end_hour, None).scenarios[0])


def commit(case: Case, options: Options, tell: Tell) -> Schedule:
    with session(options) as solve:
        schedule = solve(case, lambda bounds: tell(describe(bounds)))
    if schedule.status == "interrupted":
        raise KeyboardInterrupt
    return schedule


def _as_it_came(day: Day, end_hour: int, state: InitialState | None) -> Case:
    """The case whose one scenario is what happened. No storage level is due at its end."""
    free = {"end_min_mwh": None, "end_max_mwh": None}
    storage = tuple(unit.model_copy(update=free) for unit in day.case.storage)
    came = replace(day.case, scenarios=(), forecast=day.case.actual, fleets=(), storage=storage)
    builder = CaseBuilder(came, day.first_hour * STEPS_PER_HOUR, day.actuals, {})
    return builder.case(day.first_hour, end_hour, state).as_model("ducr")
