from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from grid_scheduler.case.parts import Initial, Storage
from grid_scheduler.formulation.model import Model
from grid_scheduler.realtime.nowcast import Nowcast, Observation
from grid_scheduler.solvers import solver_named
from gridhue.backtest.homes import Homes
from gridhue.backtest.policies import known_to
from gridhue.backtest.realtime import dispatch_day, faults_of
from gridhue.backtest.response import Response
from tests.grid_scheduler.random_cases import random_case, rich_case
from tests.gridhue.backtest.tiny import SLOW_ON, STEPS, day, fleet, tiny_case, wind

DECISIONS = ("thermal_mw", "renewable_mw", "shed_mw", "spill_mw", "charge_mw", "level_mwh")
BATTERY = Storage(
    name="battery",
    bus="system",
    max_level_mwh=10,
    max_charge_mw=10,
    max_discharge_mw=10,
    min_discharge_mw=4,
    charge_efficiency=0.9,
    simultaneous=False,
)


def met(case, on=SLOW_ON):
    realised = dispatch_day(case, on, case.actual, solver_named("highs"))
    assert faults_of(realised) == []
    return realised


def test_a_day_as_forecast_costs_its_fuel_and_holds_no_reserve():
    assert met(tiny_case()).cost == pytest.approx(4 * 90 * 20)


def test_a_lull_within_the_hour_sheds_load_until_a_fast_unit_can_start():
    realised = met(tiny_case(wind(6, 60, 10, 20)))
    assert realised.dispatch.on[1].tolist() == [False, False, True, True]
    assert realised.dispatch.shed_mw[0] == pytest.approx(wind(6, 0, 2, 30, 8, 0))
    fuel = (1.5 * 90 + 2.5 * 100) * 20 + 2 * 30 * 100
    assert realised.cost == pytest.approx(fuel + 300 + 15 * 3000)


def test_fast_units_are_committed_for_the_drops_that_the_scenarios_show():
    gusty = (day(np.resize([80, 40], STEPS), "a", 0.5), day(np.resize([40, 80], STEPS), "b", 0.5))
    realised = met(tiny_case(wind(6, 60, 10, 20), scenarios=gusty))
    assert realised.dispatch.on[1].all() and not realised.dispatch.shed_mw.any()


def test_a_cyclic_day_ends_where_it_can_ramp_to_its_beginning():
    case = tiny_case(wind(4, 50, 12, 130))
    slow = case.thermals[0].model_copy(update={"ramp_up_mw": 20, "ramp_down_mw": 20})
    output_mw = met(replace(case, thermals=(slow, case.thermals[1]))).dispatch.thermal_mw[0]
    assert output_mw[[0, -1, -2]] == pytest.approx([100, 80, 60])


@pytest.mark.parametrize("parts", [{}, {"storage": (BATTERY,)}, {"fleets": fleet(rebound_share=1)}])
@pytest.mark.parametrize("step", [4, 10])
def test_later_wind_changes_no_earlier_decision(step, parts):
    early_mw = np.random.default_rng(step).uniform(30, 70, step)
    calm, windy = (
        met(tiny_case([*early_mw, *[later_mw] * (STEPS - step)], **parts)) for later_mw in (0, 140)
    )
    for key in DECISIONS:
        ours, theirs = (getattr(realised.dispatch, key)[:, :step] for realised in (calm, windy))
        assert np.array_equal(ours, theirs), key
    hours = -(-step // 4)
    assert np.array_equal(calm.dispatch.on[:, :hours], windy.dispatch.on[:, :hours])
    drawn_mw = [realised.case.scenarios[0].demand_mw[:, :step] for realised in (calm, windy)]
    assert np.array_equal(*drawn_mw)
    assert calm.dispatch.thermal_mw[0, step] > windy.dispatch.thermal_mw[0, step]


def test_only_perfect_is_told_the_day_and_only_one_policy_has_the_fleet():
    case = tiny_case(33, fleets=fleet())
    for policy in ("ducr", "suc", "perfect", "suc+fleet"):
        known = known_to(policy, case)
        told = [s.renewable_max_mw[0, 0] == 33 for s in known.scenarios]
        assert known.actual is None and any(told) == (policy == "perfect")
        assert bool(known.fleets) == (policy == "suc+fleet")


@pytest.mark.parametrize(
    ("make", "seed"),
    [(random_case, seed) for seed in (*range(25), 144)]
    + [
        (partial(rich_case, extras=["storage"]), seed)
        for seed in (43, 44, 47, 57, 85, 137, 178, 239)
    ],
)
def test_a_random_grid_meets_an_unforeseen_day_within_every_limit(make, seed):
    case = make(seed, scenarios=4)
    first, *_, last = case.scenarios
    case = replace(case, scenarios=(replace(first, probability=1.0),), actual=last, fleets=())
    model = Model(case, grouped=False)
    met(case, model.program(first).upper[model.commitment.on] > 0)


def test_the_check_finds_a_day_that_is_out_of_balance():
    realised = met(tiny_case())
    short = replace(realised.dispatch, renewable_mw=realised.dispatch.renewable_mw - 1)
    assert "out of balance" in faults_of(replace(realised, dispatch=short))[0]


def test_an_error_fades_as_the_scenarios_errors_do():
    case = tiny_case(scenarios=(day(60 + 32 * 0.5 ** np.arange(STEPS)),))
    expected = Nowcast(case).expected(3, Observation.at(day(35), 3))
    # Σ e e' / Σ ½ (e² + e'²) = 0.5 / 0.625
    assert expected.renewable_max_mw[0, 3:6] == pytest.approx([35, 40, 44])


def test_the_grid_meets_what_the_devices_drew_with_their_rebound():
    realised = met(tiny_case(wind(4, 60, 2, 35, 10, 90), fleets=fleet(rebound_share=0.5)))
    households, change_mw = realised.households, realised.case.scenarios[0].demand_mw[0] - 150
    assert change_mw[:4] == pytest.approx(0, abs=1e-9)
    assert change_mw[4:6] == pytest.approx(-15, rel=0.1) and change_mw[8] > 1
    assert households.shed_mwh != pytest.approx(households.asked_mwh, rel=1e-3)
    assert change_mw.sum() / 4 == pytest.approx(-0.5 * households.shed_mwh, rel=1e-3)
    assert households.payments == pytest.approx(30 * households.shed_mwh)
    assert households.mean_off_s == pytest.approx(households.shed_mwh / 40 * 3600, rel=0.05)


def test_households_limits_hold_whatever_the_plan_asks():
    households = met(tiny_case(0, fleets=fleet())).households
    assert households.asked_mwh > 150 > households.shed_mwh
    assert 1800 < households.longest_off_s <= 3600


def test_a_tier_whose_daily_energy_is_spent_leaves_the_work_to_the_next():
    (homes,) = fleet(max_curtail_mwh_per_day=2)
    yellow = fleet(name="yellow", price_per_mwh=50)[0].tiers
    homes = homes.model_copy(update={"tiers": homes.tiers + yellow})
    households = met(tiny_case(wind(4, 60, 6, 35, 6, 60), fleets=(homes,))).households
    green_mwh = (50 * households.shed_mwh - households.payments) / (50 - 30)
    assert households.shed_mwh == pytest.approx(22.5, rel=0.1)  # 15 MW for 6 quarters
    assert 2 <= green_mwh <= 2 + 15 / 4  # over by one quarter at most


def test_rebound_that_is_owed_at_the_end_of_a_cyclic_day_pays_the_mornings_price():
    households = met(tiny_case(wind(14, 60, 2, 35), fleets=fleet(rebound_share=1))).households
    assert 0.7 < households.rebound_cost / (20 * households.shed_mwh) <= 1


def test_a_tier_for_emergencies_is_paid_as_the_last_resort():
    case = tiny_case(wind(14, 60, 2, 35), fleets=fleet(contract="emergencies"))
    households = met(case).households
    assert households.shed_mwh > 5
    assert households.payments == pytest.approx(2700 * households.shed_mwh)


def test_a_fleet_that_falls_short_of_its_goals_is_given_headroom(monkeypatch):
    def unserved_mwh():
        case = tiny_case(35, fleets=fleet(rebound_share=0.5))
        return met(case).dispatch.shed_mw.sum() / 4

    def overdrawn(self, goals, spared, follow=Homes.follow):
        drawn = follow(self, goals, spared)
        return drawn._replace(change_mw=drawn.change_mw + 3)

    monkeypatch.setattr(Homes, "follow", overdrawn)
    with_margin = unserved_mwh()
    monkeypatch.setattr(Response, "corrected", lambda self, scenario: scenario)
    assert with_margin < unserved_mwh() / 4


def test_a_leaking_store_at_its_floor_is_charged_although_its_least_rate_is_far_too_high():
    leaking = {"min_level_mwh": 2.0, "initial_mwh": 2.0, "loss_share": 0.01, "min_charge_mw": 8.0}
    case = tiny_case(storage=(BATTERY.model_copy(update=leaking),))
    on = Initial(on=True, hours=9, output_mw=60)
    thermals = tuple(unit.model_copy(update={"initial": on}) for unit in case.thermals)
    dispatch = met(replace(case, cyclic=False, thermals=thermals)).dispatch
    assert dispatch.charge_mw[0, 0] == pytest.approx(8)
