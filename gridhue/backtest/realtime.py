"""Real-time dispatch of the actual day, step by step, under a day-ahead commitment."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from grid_scheduler.case.types import Case, Scenario
from grid_scheduler.check import check
from grid_scheduler.methods.search.quadratic import costed
from grid_scheduler.realtime.dispatch import RollingDispatch
from grid_scheduler.realtime.nowcast import Nowcast, Observation
from grid_scheduler.results.files import write_results
from grid_scheduler.schedule import Bounds, Dispatch, Schedule
from grid_scheduler.solvers import Infeasible, Solver
from grid_scheduler.solvers.program import Mask
from gridhue.backtest.fleets import Fleets
from gridhue.backtest.policies import without_reserves
from gridhue.backtest.response import Households, Response
from protocol.errors import RunError


@dataclass(frozen=True, eq=False)
class Realised:
    case: Case
    """The day as it was: one scenario, whose demand holds what the fleets really drew."""
    dispatch: Dispatch
    households: Households

    @property
    def cost(self) -> float:
        return self.dispatch.cost + self.households.payments + self.households.rebound_cost


def dispatch_day(
    case: Case,
    on: Mask,
    actual: Scenario,
    solver: Solver,
    *,
    fast_too: bool = False,
    seed: int = 0,
    progress: Callable[[int], None] = lambda step: None,
) -> Realised:
    """A day that stands alone. `on` commits the slow units, and with `fast_too` all."""
    case = without_reserves(case)
    rolling = RollingDispatch(case, on, solver)
    response = Fleets(case, seed).day(case, rolling) if case.fleets else None
    day = replace(case, scenarios=(actual,))
    return follow(day, Nowcast(case), rolling, response, on if fast_too else None, progress)


def follow(
    day: Case,
    nowcast: Nowcast,
    rolling: RollingDispatch,
    response: Response | None,
    on: Mask | None,
    progress: Callable[[int], None],
) -> Realised:
    """Settles the steps of `day`, whose one scenario is what happens. `rolling` may look further.

    Each step sees the day in that step alone; the rest of what it knows is the nowcast. With `on`
    the fast units are not committed on the hour, but follow that.
    """
    (actual,) = day.scenarios
    if on is not None:
        rolling.fix(rolling.model.fast_on, on[~rolling.model.units.slow[:, 0]].astype(np.float64))
    demand_mw = actual.demand_mw.copy()
    corrected = response.corrected if response else lambda expected: expected
    try:
        for step in range(day.steps):
            progress(step)
            observed = Observation.at(actual, step)
            if response:
                response.bid()
            hour, into_hour = divmod(step, day.steps_per_hour)
            if not into_hour and on is None:
                rolling.expect(corrected(nowcast.with_margin(step, observed)))
                rolling.commit(hour)
            rolling.expect(corrected(expected := nowcast.expected(step, observed)))
            rolling.solve_step()
            if response:
                demand_mw[:, step] = response.play(expected)
                rolling.solve()
            rolling.settle()
    except Infeasible:
        cause = f"the units cannot finish the day from their state in step {rolling.step}"
        raise RunError(cause) from None
    came = replace(
        actual, probability=1.0, demand_mw=demand_mw, reserve_mw=np.zeros((0, day.steps))
    )
    day = replace(day, scenarios=(came,), forecast=None, reserves=(), fleets=())
    (dispatch,) = costed(day, [rolling.dispatch(came)])
    return Realised(day, dispatch, response.households() if response else Households())


def faults_of(realised: Realised) -> list[str]:
    """What `gridhue check` finds in the day's result files: a broken limit, or another cost."""
    bounds = Bounds(0.0, -float("inf"), realised.dispatch.cost)
    schedule = Schedule("converged", bounds, (), (realised.dispatch,), "rolling", "highs", 1)
    with tempfile.TemporaryDirectory(prefix="gridhue-") as folder:
        write_results(realised.case, schedule, Path(folder), {"report.html": ""})
        return check(realised.case, Path(folder)).faults
