"""The fleet's tiers as demand that can be curtailed and rebounds, or boosted and stored."""

import math
from typing import NamedTuple

import numpy as np

from grid_scheduler.case.boost_store import drained_share
from grid_scheduler.case.parts import Fleet, Tier
from grid_scheduler.case.types import LAST_RESORT_SHARE, Case, Floats
from grid_scheduler.formulation.constraints.units import Units
from grid_scheduler.solvers.program import ABSENT, Builder, Indices, Term
from protocol.tiers import Contract


class Boosts(NamedTuple):
    """Columns as [boost, step]."""

    extra: Indices
    stored: Indices
    """At the end of the step."""
    before: Indices
    """At its start."""
    saved_per_h: Floats
    """By how many MW each MWh of `before` lowers the tier's demand."""


def define_curtailment(builder: Builder, case: Case, units: Units) -> Indices:
    """0 ≤ c_t ≤ the tier's demand, and Σ_t c_t Δ ≤ its energy limit in each day

    Returns the columns as [tier, step].
    """
    shape = (len(case.tiers), case.steps)
    demand_mw = np.array([tier.demand_mw for _, tier in case.tiers]).reshape(shape)
    price = np.array([_price_per_mwh(case, *tier) for tier in case.tiers]).reshape(shape)
    allowed = np.array([tier.contract != Contract.NEVER for _, tier in case.tiers], bool)
    where = allowed[:, None] & (demand_mw > 0)
    curtail = builder.columns(where, upper=demand_mw, cost=price * case.step_h)
    day = np.arange(case.steps) // (24 * case.steps_per_hour)
    for i, (_, tier) in enumerate(case.tiers):
        if tier.max_curtail_mwh_per_day is not None:
            rows = builder.rows(np.ones(day[-1] + 1, bool), upper=tier.max_curtail_mwh_per_day)
            builder.add(rows[day], [(case.step_h, curtail[i])])
        _define_durations(builder, case, units, tier, curtail[i])
    return curtail


def define_boosts(builder: Builder, case: Case, units: Units, curtail: Indices) -> Boosts:
    """e_t = (1 − δ_t) e_{t−1} + Δ b_t, and c_t + η δ_t e_{t−1} / Δ ≤ the tier's demand"""
    shape = (len(case.boosts), case.steps)
    every, first = np.ones(shape, bool), np.arange(case.steps) == 0

    def series(key: str) -> Floats:
        return case.by_step(getattr(boost, key) for _, _, boost in case.boosts)

    most_mw, cost = series("max_mw"), series("price_per_mwh") * case.step_h
    extra = builder.columns(most_mw > 0, upper=most_mw, cost=cost)
    stored = builder.columns(every, upper=series("max_stored_mwh"))
    initial_mwh = series("initial_mwh")
    given = first & np.isfinite(initial_mwh)
    initial = builder.columns(given & (initial_mwh > 0), lower=initial_mwh, upper=initial_mwh)
    before = np.where(given, initial, units.earlier(stored, 1))
    drained = np.reshape([drained_share(t, b, case.step_h) for _, t, b in case.boosts], shape)
    terms: list[Term] = [(1, stored), (drained - 1, before), (-case.step_h, extra)]
    builder.rows(every, terms, lower=0, upper=0)

    saved_per_h = series("return_share") * drained / case.step_h
    own = curtail[np.array([tier.boost is not None for _, tier in case.tiers], bool)]
    demand_mw = case.by_step(tier.demand_mw for _, tier, _ in case.boosts)
    both = (own != ABSENT) & (before != ABSENT)
    builder.rows(both, [(1, own), (saved_per_h, before)], upper=demand_mw)
    return Boosts(extra, stored, before, saved_per_h)


def relief_terms(case: Case, units: Units, curtail: Indices, boosts: Boosts) -> list[Term]:
    """How much demand falls, as [bus, step]:

    share_n · (c_t − ρ/K · Σ_{i=1…K} c_{t−i} − b_t + η δ_t e_{t−1} / Δ)
    """
    terms: list[Term] = []
    for i, (fleet, _, _) in enumerate(case.boosts):
        share = case.bus_shares(fleet)[:, None]
        terms += [(-share, boosts.extra[i]), (share * boosts.saved_per_h[i], boosts.before[i])]
    for i, (fleet, tier) in enumerate(case.tiers):
        share = case.bus_shares(fleet)[:, None]
        terms.append((share, curtail[i]))
        if tier.rebound_share:
            steps = tier.rebound_h * case.steps_per_hour
            back = -share * tier.rebound_share / steps
            terms += [(back, units.earlier(curtail[i], ago)) for ago in range(1, steps + 1)]
    return terms


def _define_durations(
    builder: Builder, case: Case, units: Units, tier: Tier, curtail: Indices
) -> None:
    """Σ c_t ≤ share · Σ demand_t, over each run of steps as long as the duration"""
    steps = np.arange(case.steps)
    for duration in tier.durations:
        window = min(math.ceil(duration.hours * case.steps_per_hour - 1e-9), case.steps)
        demand_mw = np.sum([np.roll(tier.demand_mw, ago) for ago in range(window)], axis=0)
        binds = (case.cyclic | (steps >= window - 1)) & (demand_mw > 0) & (duration.share < 1)
        terms: list[Term] = [(1, units.earlier(curtail, ago)) for ago in range(window)]
        builder.rows(binds & (curtail != ABSENT).any(), terms, upper=duration.share * demand_mw)


def _price_per_mwh(case: Case, fleet: Fleet, tier: Tier) -> Floats:
    allowed = [tier.contract.allows(fleet.level_at(hour)) for hour in range(case.hours)]
    last_resort = max(tier.price_per_mwh, LAST_RESORT_SHARE * case.shed_cost_per_mwh)
    return np.repeat(np.where(allowed, tier.price_per_mwh, last_resort), case.steps_per_hour)
