"""Makes the case of some coming hours from the base day, the forecasts and the fleets' bids."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from grid_scheduler.case.parts import Fleet, Initial, Storage, Thermal
from grid_scheduler.case.types import Case, Floats, Scenario
from grid_scheduler.case.validation import SERIES_ROWS
from grid_scheduler.daemon.clock import HOUR_S, STEPS_PER_DAY, STEPS_PER_HOUR, label
from grid_scheduler.daemon.fleets import Bid
from grid_scheduler.daemon.forecasts.file import Forecast, forecast_means
from grid_scheduler.daemon.forecasts.fleet_ahead import fleet_ahead
from grid_scheduler.daemon.plan import InitialState


@dataclass(frozen=True, eq=False)
class CaseBuilder:
    """What the daemon knows in one step, from which it builds the case of any coming hours."""

    day: Case
    step: int
    forecasts: Sequence[Forecast]
    bids: Mapping[str, Bid]
    stored_mwh: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """What boosts have stored, by fleet and tier."""

    def case(self, first_hour: int, end_hour: int, state: InitialState | None) -> Case:
        """Without a `state`, the units begin as the base day has it.

        Each scenario lies as far from the forecast as it does in the base day.
        """
        day, first_step = self.day, first_hour * STEPS_PER_HOUR
        steps = (end_hour - first_hour) * STEPS_PER_HOUR
        ahead = first_step + np.arange(steps)
        of_day = ahead % STEPS_PER_DAY
        forecast_mw = forecast_means(self.forecasts, first_step, steps)
        fleets = tuple(
            fleet_ahead(f, self.bids.get(f.name), self.stored_mwh.get(f.name), self.step, ahead)
            for f in day.fleets
        )
        fleet_mw = fleet_demand(day, fleets, steps)
        base = day.forecast or day.mean_scenario()
        highest_mw = np.max([s.renewable_max_mw.max(axis=1) for s in (base, *day.scenarios)], 0)

        def shifted(scenario: Scenario) -> Scenario:
            series = {
                key: getattr(scenario, key).reshape(-1, STEPS_PER_DAY)[:, of_day]
                for key in SERIES_ROWS
            }
            for (key, row), mw in forecast_mw.items():
                error_mw = series[key][row] - getattr(base, key)[row, of_day]
                most_mw = np.inf if key == "demand_mw" else np.fmax(highest_mw[row], mw)
                shifted_mw = np.clip(mw + error_mw, 0, most_mw)
                series[key][row] = np.where(np.isnan(mw), series[key][row], shifted_mw)
            return consistent(Scenario(scenario.name, scenario.probability, **series), fleet_mw)

        thermals, storage = day.thermals, day.storage
        if state:
            thermals = tuple(map(_with_initial_state, thermals, state.thermals))
            storage = tuple(_with_level(unit, state.level_mwh.get(unit.name)) for unit in storage)
        return replace(
            day,
            name=f"{day.name[:150].strip()}, from {label(first_hour * HOUR_S)}",
            hours=end_hour - first_hour,
            cyclic=day.cyclic and state is None,
            thermals=thermals,
            storage=storage,
            scenarios=tuple(map(shifted, day.scenarios)),
            forecast=shifted(base),
            fleets=fleets,
        )


def consistent(scenario: Scenario, fleet_mw: Floats) -> Scenario:
    """Its demand holds the fleets, and a unit's minimum gives way to what is available."""
    demand_mw = scenario.demand_mw
    return replace(
        scenario,
        demand_mw=np.where(fleet_mw > 0, np.maximum(demand_mw, fleet_mw), demand_mw),
        renewable_min_mw=np.minimum(scenario.renewable_min_mw, scenario.renewable_max_mw),
    )


def fleet_demand(day: Case, fleets: Sequence[Fleet], steps: int) -> Floats:
    """As [bus, step]."""
    mw = np.zeros((len(day.buses), steps))
    for fleet in fleets:
        shares = day.bus_shares(fleet)
        mw += np.outer(shares, np.sum([tier.demand_mw for tier in fleet.tiers], axis=0))
    return mw


def _with_initial_state(unit: Thermal, state: Initial) -> Thermal:
    """Hours that no rule of the unit tells apart are dropped, so that alike units stay alike."""
    spells_h = (1, unit.min_up_h, unit.min_down_h, *(tier.hours_off for tier in unit.start_costs))
    output_mw = min(max(state.output_mw or 0, unit.min_mw), unit.max_mw) if state.on else 0.0
    initial = Initial(on=state.on, hours=min(state.hours, max(spells_h)), output_mw=output_mw)
    return unit.model_copy(update={"initial": initial})


def _with_level(unit: Storage, level_mwh: float | None) -> Storage:
    """A unit that is not in the plan yet keeps the case's initial level."""
    mwh = unit.initial_mwh or 0.0 if level_mwh is None else level_mwh
    within_mwh = float(np.clip(mwh, np.max(unit.min_level_mwh), np.min(unit.max_level_mwh)))
    return unit.model_copy(update={"initial_mwh": within_mwh})
