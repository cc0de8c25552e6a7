from dataclasses import replace
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.law import DEFAULT_TIERS, Refractory, Signal, Sums, Tally, Tier, merge, switching
from protocol.tiers import Contract, Level


def signal(green, yellow, red, goal, level=Level.EMERGENCY, **more):
    return Signal(DEFAULT_TIERS, (Sums(*green), Sums(*yellow), Sums(*red)), goal, level, **more)


def p_off(given_signal):
    return [p.p_off for p in switching(given_signal)]


def p_on(given_signal):
    return [p.p_on for p in switching(given_signal)]


@pytest.mark.parametrize(
    ("green", "yellow", "goal", "off", "on"),
    [
        ((2000, 0, 0, 0), (5000, 0, 0, 0), 5500, (1, 0.32, 0), (0, 0, 0)),
        ((0, 0, 1200, 800), (1250, 1250, 1250, 1250), 5500, (0, 1 / 60, 0), (0, 1 / 60, 0)),
        ((400, 0, 1000, 600), (1000, 1100, 1500, 1400), 5500, (1, 1 / 60, 0), (0, 5 / 18, 0)),
        ((0, 0, 1500, 500), (1000, 1000, 2000, 1000), 9000, (0, 0, 0), (0.8, 1, 0)),
    ],
)
def test_worked_values(green, yellow, goal, off, on):
    worked = signal(green, yellow, (3000,), goal)
    assert p_off(worked) == pytest.approx(off)
    assert p_on(worked) == pytest.approx(on)


def test_a_shielded_tier_is_not_shed_however_low_the_goal():
    assert p_off(signal((2000,), (5000,), (3000,), 0, Level.NORMAL)) == [1, 0, 0]
    assert p_off(signal((2000,), (5000,), (3000,), 0, Level.PEAK)) == [1, 1, 0]


def test_a_shielded_tier_comes_back_and_a_lower_one_makes_room():
    dropped = signal((2000,), (4000, 0, 1000), (3000,), 9000, Level.NORMAL, alpha=1)
    assert p_on(dropped)[1] == 1
    assert p_off(dropped) == pytest.approx([0.5, 0, 0])
    assert p_on(replace(dropped, restore_w=100))[1] == pytest.approx(0.1)


def test_held_demand_counts_towards_the_goal_and_dilutes_nothing():
    held = signal((1000, 0, 0, 0, 1000, 700), (5000,), (3000,), 9500, alpha=1)
    assert p_off(held) == pytest.approx([0.5, 0, 0])


def test_no_cap_brings_everything_back():
    assert p_on(signal((0, 0, 5), (1, 1, 1, 1), (3000,), None))[:2] == [1, 1]


def test_tallies_merge_by_round():
    one = (Sums(1, 2, 3, 4, 5, 6),)
    merged = merge([Tally(7, 1, one), Tally(9, 2, one), Tally(7, 3, one)])
    assert merged == (Tally(9, 2, one), Tally(7, 4, (one[0] * 2,)))


def test_a_refractory_draw_covers_its_range():
    rng = Random(0)
    assert {Refractory(3, 2).draw(rng) for _ in range(100)} == {3, 4, 5}


watts = st.floats(0, 1e9) | st.just(0.0)
waits = st.builds(Refractory, st.integers(0, 99), st.integers(0, 99))
tier_with_sums = st.tuples(
    st.builds(Tier, st.just("tier"), st.sampled_from(Contract), waits, waits),
    st.builds(Sums, watts, watts, watts, watts, watts, watts),
)


@given(
    st.lists(tier_with_sums, min_size=1, max_size=8),
    st.floats(0, 1e10),
    st.sampled_from(Level),
    st.floats(1e-3, 10),
)
def test_any_fleet_moves_towards_its_goal_within_its_contracts(fleet, goal, level, reserve):
    tiers, sums = zip(*fleet, strict=True)
    chances = switching(Signal(tiers, sums, goal, level, reserve=reserve, restore_w=0))
    for tier, chance in zip(tiers, chances, strict=True):
        assert 0 <= chance.p_off <= 1
        assert 0 <= chance.p_on <= 1
        assert tier.contract.allows(level) or chance.p_off == 0
    moved = sum(p.p_on * s.df - p.p_off * s.ef for p, s in zip(chances, sums, strict=True))
    wanted = 0.8 * (goal - sum(s.enabled for s in sums))
    assert min(0, wanted) - 1e-3 <= moved <= max(0, wanted) + 1e-3


def test_rounding_never_lifts_the_bound_on_what_shielded_tiers_restore():
    rng = Random(0)
    for _ in range(2000):
        red, limit = rng.uniform(0, 50), rng.uniform(50, 100)
        dropped = signal((0,), (0, 0, 5000), (0, 0, red), 0, Level.NORMAL, restore_w=limit)
        _, yellow_p, red_p = p_on(dropped)
        assert 5000 * yellow_p + red * red_p == pytest.approx(limit)
