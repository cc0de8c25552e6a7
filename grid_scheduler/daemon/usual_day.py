"""The case's first 24 hours in quarters: what each day is, where no forecast says otherwise."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from grid_scheduler.case import Case, Floats, Scenario, Thermal
from grid_scheduler.daemon.clock import STEP_MINUTES, STEPS_PER_DAY
from grid_scheduler.validation import SERIES_ROWS
from protocol.errors import InputError


def usual_day(case: Case, path: Path) -> Case:
    """It has the reserves of the stochastic model, and always a forecast."""
    if case.hours < 24:
        raise InputError(path, "hours", f"is {case.hours}; the scheduler needs a whole day")
    expected = replace(case.forecast or case.mean_scenario(), probability=1.0)
    case = replace(case, scenarios=(*case.scenarios, expected)).as_model("suc")

    def resampled(scenario: Scenario) -> Scenario:
        series = {key: _quarters(getattr(scenario, key), case) for key in SERIES_ROWS}
        return Scenario(scenario.name, scenario.probability, **series)

    fleets = []
    for fleet in case.fleets:
        profiles = _quarters([tier.demand_mw for tier in fleet.tiers], case).tolist()
        tiers = tuple(
            tier.model_copy(update={"demand_mw": tuple(profile)})
            for tier, profile in zip(fleet.tiers, profiles, strict=True)
        )
        fleets.append(fleet.model_copy(update={"tiers": tiers}))
    *scenarios, forecast = map(resampled, case.scenarios)
    return replace(
        case,
        hours=24,
        step_minutes=STEP_MINUTES,
        thermals=tuple(_ramped(unit, STEP_MINUTES / case.step_minutes) for unit in case.thermals),
        scenarios=tuple(scenarios),
        forecast=forecast,
        fleets=tuple(fleets),
    )


def _quarters(rows: ArrayLike, case: Case) -> Floats:
    """Shorter steps are averaged. Longer ones are interpolated between their midpoints."""
    values = np.asarray(rows, float)
    if case.step_minutes == STEP_MINUTES:
        return values[:, :STEPS_PER_DAY]
    if case.step_minutes < STEP_MINUTES:
        minutes = np.repeat(values, case.step_minutes, axis=1)[:, : STEPS_PER_DAY * STEP_MINUTES]
        return np.asarray(minutes.reshape(len(values), STEPS_PER_DAY, STEP_MINUTES).mean(axis=2))
    wanted = (np.arange(STEPS_PER_DAY) + 0.5) * STEP_MINUTES
    given = (np.arange(case.steps) + 0.5) * case.step_minutes
    return np.reshape([np.interp(wanted, given, row) for row in values], (-1, STEPS_PER_DAY))


def _ramped(unit: Thermal, factor: float) -> Thermal:
    ramps = {key: getattr(unit, key) for key in ("ramp_up_mw", "ramp_down_mw")}
    return unit.model_copy(update={key: mw and mw * factor for key, mw in ramps.items()})
