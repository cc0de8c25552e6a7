"""The back-test's appliances, and how well the example fleet describes them."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.appliances.usual import usual_w
from firmware_sim.vectorised.limit_audit import LimitAudit
from grid_scheduler.case.parts import Boost
from grid_scheduler.daemon.fleets import Quarter, stored_after
from grid_scheduler.readers.support.fleet_file import read_fleets
from grid_scheduler.realtime.dispatch import RollingDispatch
from grid_scheduler.realtime.nowcast import Nowcast
from grid_scheduler.solvers import solver_named
from gridhue.backtest.fleets import Fleets
from gridhue.backtest.homes import Homes
from gridhue.backtest.policies import without_reserves
from gridhue.backtest.realtime import faults_of, follow
from gridhue.demo.island import island_case
from tests.gridhue.backtest.tiny import SLOW_ON, STEPS, fleet, tiny_case, wind

[EXAMPLE] = read_fleets(Path(__file__).parents[3] / "examples/rts-fleet.toml", island_case())
PROFILE_MW = np.array([tier.demand_mw for tier in EXAMPLE.tiers])
HEATERS = fleet(
    appliances="water_heater",
    boost=Boost(
        max_mw=[60] * STEPS, max_stored_mwh=100, return_h=2, return_share=0.9, price_per_mwh=1
    ),
    durations=[{"hours": 1, "share": 0.6}],
)


def test_the_examples_profiles_are_those_of_its_appliances():
    for tier, mw, millions in zip(EXAMPLE.tiers, PROFILE_MW, (0.1, 0.2, 0.4), strict=True):
        hourly_mw = mw.reshape(24, 4).mean(axis=1)
        assert hourly_mw == pytest.approx(millions * usual_w(tier.appliances), abs=0.1 * mw.max())


def test_appliances_give_back_a_nights_boost_as_the_example_says():
    homes, played, stored_mwh, saved_mwh = Homes(EXAMPLE, PROFILE_MW, 15, seed=1), [], {}, []
    for step in range(96):
        bid = homes.bid()
        goal_mw = sum(bid.movable_mw.values()) + bid.fixed_mw + 500 if 4 <= step < 12 else None
        goal = Quarter(goal_mw=goal_mw, level="normal", curtail_mw={}, setpoint=bool(goal_mw))
        played.append(homes.follow([goal], ()))
        left_mwh = stored_after(EXAMPLE, stored_mwh, 900 * step, 900 * (step + 1))
        saved_mwh.append([stored_mwh.get(name, 0) - mwh for name, mwh in left_mwh.items()])
        boosts = zip(left_mwh.items(), played[-1].boost_mw[1:], strict=True)
        stored_mwh = {name: mwh + mw / 4 for (name, mwh), mw in boosts}
    change_mw, denied_mw, boost_mw = np.moveaxis(played, 1, 0)
    assert abs(change_mw[:4]).max() + abs(change_mw[:, 0]).max() + denied_mw.max() < 1e-9
    assert boost_mw[5:12].sum(axis=1) == pytest.approx(500, rel=0.15)

    steps = np.arange(96)
    for row, planned in zip((1, 2), np.transpose(saved_mwh), strict=True):
        came = (boost_mw - change_mw)[:, row] / 4
        share = EXAMPLE.tiers[row].boost.return_share
        assert 0.7 < share * planned.sum() / came.sum() < 1.15  # the model keeps some overnight
        late_h = (np.average(steps, weights=came) - np.average(steps, weights=planned)) / 4
        assert abs(late_h) < 2.5
    assert homes.experience().limits_broken == 0


def known_day(actual_mw, homes):
    """Its forecast is right."""
    case = tiny_case(actual_mw, fleets=homes)
    return replace(case, forecast=replace(case.forecast, renewable_max_mw=actual_mw[None] * 1.0))


def met(known, fleets):
    case = without_reserves(known)
    rolling = RollingDispatch(case, SLOW_ON, solver_named("highs"))
    response = fleets.day(case, rolling)
    today = replace(case, scenarios=(known.actual,))
    return follow(today, Nowcast(case), rolling, response, None, print), response.record()


def test_what_a_boost_saves_is_neither_denied_nor_paid_for_again():
    case = known_day(wind(8, 200, 8, 25), HEATERS)
    realised, _ = met(case, Fleets(case, 0))
    less_mwh = (150 - realised.case.scenarios[0].demand_mw[0, 8:]).sum() / 4
    households = realised.households
    assert 1 < households.shed_mwh < less_mwh / 2
    assert households.payments == pytest.approx(30 * households.shed_mwh + households.boost_mwh)


def test_no_more_is_asked_of_a_tier_once_its_meter_says_that_it_is_spent():
    # The root sheds green first, also for what the plan asks of yellow.
    (homes,) = fleet(max_curtail_mwh_per_day=5, durations=[{"hours": 0.25, "share": 0.02}])
    yellow = fleet(name="yellow", price_per_mwh=50)[0].tiers
    case = known_day(wind(16, 35), (homes.model_copy(update={"tiers": homes.tiers + yellow}),))
    _, [record] = met(case, Fleets(case, 0))
    asked = [order["goals"][0]["curtail_mw"] for order in record["orders"] if order["spared"]]
    assert len(asked) > 10 and all(mw["green"] == 0 < mw["yellow"] for mw in asked)


def test_a_fleet_takes_surplus_wind_lives_on_and_is_the_same_when_resumed():
    case = known_day(wind(8, 200, 8, 45), HEATERS)
    day = partial(met, case)
    first, record = day(fleets := Fleets(case, 0))
    assert not faults_of(first)
    change_mw = first.case.scenarios[0].demand_mw[0] - 150
    assert change_mw[:8].sum() / 4 > 30 and change_mw[10:].max() < 0
    assert first.households.boost_mwh > 30 and first.households.limits_broken == 0

    second, _ = day(fleets)
    resumed, _ = day(Fleets(case, 0, [json.loads(json.dumps(record))]))
    assert second.households == resumed.households != first.households
    assert second.cost == resumed.cost


def test_the_audit_finds_each_limit_that_is_broken():
    audit = LimitAudit(4, 3600, unbroken_s=7200, daily_s=10_800)
    hours = [(0, 1, 3), (0, 1, 2), (0, 1, 12, 23), (0, 1, 12, 24, 25)]
    for hour in range(30):
        audit.record(np.array([hour in own for own in hours]))
    assert audit.broken.tolist() == [False, True, True, False]
    assert (audit.longest_s, audit.seconds[3]) == (10_800, 18_000)
