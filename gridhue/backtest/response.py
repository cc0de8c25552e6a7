"""The fleets in real time: the dispatch sets their goals, and their devices decide the rest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from pydantic import JsonValue

from grid_scheduler.case.boost_store import drained_share
from grid_scheduler.case.types import LAST_RESORT_SHARE, Case, Floats, Scenario
from grid_scheduler.daemon.fleets import W_PER_MW, Bid, Quarter, goals_of
from grid_scheduler.realtime.dispatch import RollingDispatch
from grid_scheduler.results.goal import NEGLIGIBLE_MW, rebound_mw, spent_tiers
from grid_scheduler.solvers.program import ABSENT, Mask, present, values
from gridhue.backtest.homes import Consumption, Homes
from protocol.files.documents import Document
from protocol.tiers import BOOST_TIER, Level

GOAL_STEPS = 2
"""The root is told the next step's goal too, as it looks a few minutes ahead."""
MARGIN_SHARE = 0.05
"""Of appliances' peak demand: what the units keep free for them to miss their goal by."""
FADES_H = 1.0
"""The time constant with which a fleet is expected to return to its model."""
_AMPLE = 5
_WITHIN = 1 - 1e-6
"""Of a planned value, so that no solver's tolerance adds up in the limits that span steps."""


class Households(NamedTuple):
    """What the fleets did in a day."""

    asked_mwh: float = 0.0
    shed_mwh: float = 0.0
    payments: float = 0.0
    rebound_cost: float = 0.0
    """Of the energy that is still owed when the day ends."""
    mean_off_s: float = 0.0
    most_off_s: float = 0.0
    longest_off_s: float = 0.0
    boost_mwh: float = 0.0
    limits_broken: int = 0
    discomfort_s: float = 0.0


class _Order(Document):
    goals: tuple[Quarter, ...]
    spared: tuple[str, ...]


class FleetDay(Document):
    """All that it takes to play a fleet's day again."""

    format: Literal[1] = 1
    sized_mw: list[list[float]]
    profile_mw: list[list[float]]
    orders: list[_Order]
    stored_mwh: dict[str, float]


class Response:
    """The fleets in one day's dispatch. It keeps `stored_mwh` up to date."""

    def __init__(
        self,
        case: Case,
        rolling: RollingDispatch,
        homes: Sequence[Homes],
        stored_mwh: Sequence[dict[str, float]],
    ) -> None:
        self._case, self._rolling, self._homes, self._stored_mwh = case, rolling, homes, stored_mwh
        self._fleet_of = np.repeat(np.arange(len(homes)), [len(f.tiers) for f in case.fleets])
        self._boosted = np.flatnonzero([tier.boost is not None for _, tier in case.tiers])
        self._shares = np.column_stack([case.bus_shares(fleet) for fleet in case.fleets])
        self._demand_mw = np.array([tier.demand_mw for _, tier in case.tiers])
        self._denied_mw = np.zeros_like(self._demand_mw)
        self._booked_mw = np.zeros_like(self._demand_mw)
        """The curtailment as fixed in the LP, within the limits that it has there."""
        self._bids: dict[str, Bid] = {}
        self._spared: list[tuple[str, ...]] = []
        self._surprise_mw, self._missed_mw = np.zeros((2, len(homes)))
        appliances = [[tier.appliances is not None] for _, tier in case.tiers]
        by_fleet = np.equal.outer(np.arange(len(homes)), self._fleet_of)
        self._margin_mw = MARGIN_SHARE * (by_fleet @ (self._demand_mw * appliances)).max(axis=1)
        self._before_mwh = np.array([boost.initial_mwh or 0.0 for _, _, boost in case.boosts])
        self._orders: list[list[_Order]] = [[] for _ in homes]
        self._asked_mwh = self._boost_mwh = self._payments = 0.0

    def bid(self) -> None:
        """Limits the curtailment ahead to the share of each tier that can still move, and the
        present boost to what could run. A tier that is spent has no more to give today."""
        case, rolling, step = self._case, self._rolling, self._rolling.step
        bids = zip(case.fleets, map(Homes.bid, self._homes), strict=True)
        self._bids = {fleet.name: bid for fleet, bid in bids if bid}
        share = np.concatenate([homes.movable_share() for homes in self._homes])
        columns = rolling.model.curtail[:, step:]
        most_mw = share[:, None] * self._demand_mw[:, step:]
        self._spared = list(map(self._spent, range(len(case.fleets))))
        spent = [
            tier.name in spared
            for fleet, spared in zip(case.fleets, self._spared, strict=True)
            for tier in fleet.tiers
        ]
        most_mw[spent, : self._today.stop - step] = 0
        most_mw = most_mw[columns != ABSENT]
        rolling.bound(present(columns), np.zeros_like(most_mw), most_mw)
        for (fleet, _, boost), own in zip(case.boosts, rolling.model.boosts.extra, strict=True):
            if own[step] != ABSENT and (bid := self._bids.get(fleet.name)):
                all_mw = sum(tier.boost.max_mw[step] for tier in fleet.tiers if tier.boost)
                part = min(bid.figures.get((BOOST_TIER, 0), np.inf) / W_PER_MW / all_mw, 1.0)
                rolling.bound(own[[step]], np.zeros(1), np.array([part * boost.max_mw[step]]))
        self._surprise_mw = self._surprise()

    def corrected(self, expected: Scenario) -> Scenario:
        """With what the fleets draw beyond their model and their last goal, and for an hour their
        margin."""
        case, step = self._case, self._rolling.step
        ahead = np.arange(case.steps) - step
        more_mw = np.outer(
            self._surprise_mw + self._missed_mw, np.exp(-np.abs(ahead) * case.step_h / FADES_H)
        )
        more_mw += np.outer(self._margin_mw, (ahead < case.steps_per_hour) & ~self._spare())
        demand_mw = expected.demand_mw + self._shares @ more_mw * (ahead >= 0)
        least_mw = np.minimum(expected.demand_mw, 0)
        return replace(expected, demand_mw=np.maximum(demand_mw, least_mw))

    def play(self, expected: Scenario) -> Floats:
        """The devices follow the last solution's goals for a step, and the dispatch is then made
        to meet what they drew. Returns the demand at each bus."""
        case, rolling, step = self._case, self._rolling, self._rolling.step
        steps = range(step, min(step + GOAL_STEPS, case.steps))
        onward = replace(rolling.model.case, cyclic=False)  # no real rebound comes before its cause
        # Appliances that are let go together draw far more than the plan's even rebound.
        leeway_mw = {
            fleet.name: float(mw)
            for fleet, mw in zip(case.fleets, self._margin_mw, strict=True)
            if (bid := self._bids.get(fleet.name)) and bid.paused_mw > mw > 0
        }
        goals = goals_of(onward, rolling.planned(), self._bids, steps, max(step - 1, 0), leeway_mw)
        played = []
        for number, (fleet, homes) in enumerate(zip(case.fleets, self._homes, strict=True)):
            order = _Order(goals=goals[fleet.name], spared=self._spared[number])
            self._orders[number].append(order)
            twin_mw, goal_mw = homes.twin_mw().sum(), order.goals[0].goal_mw
            played.append(homes.follow(order.goals, order.spared))
            over_mw = 0.0 if goal_mw is None else twin_mw + played[-1].change_mw.sum() - goal_mw
            self._missed_mw[number] = max(over_mw, 0.0)
            self._pay(number, played[-1], order.goals[0].level)
            self._asked_mwh += sum(order.goals[0].curtail_mw.values()) * case.step_h
        drawn = Consumption(*np.hstack(played))
        self._denied_mw[:, step] = drawn.denied_mw
        self._boost_mwh += float(drawn.boost_mw.sum()) * case.step_h
        usual_mw = expected.demand_mw[:, step]
        drawn_mw = np.maximum(usual_mw + self._at_buses(drawn.change_mw), np.minimum(usual_mw, 0))

        # The LP takes its own idea of the relief off the demand, so that is added first.
        relief_mw = self._fix_curtailment(drawn) + self._saved_mw() - self._fix_boosts(drawn)
        demand_mw = self.corrected(expected).demand_mw
        demand_mw[:, step] = drawn_mw + self._at_buses(relief_mw)
        rolling.expect(replace(expected, demand_mw=demand_mw))
        return np.asarray(drawn_mw)

    def households(self) -> Households:
        case = self._case
        rebound_cost = 0.0
        if case.cyclic:  # the case has it come back in the morning, so it pays the morning's price
            price = np.maximum(self._shares.T @ self._rolling.price_per_mwh, 0)
            for fleet, homes, paid in zip(case.fleets, self._homes, price, strict=True):
                for tier, mwh in zip(fleet.tiers, homes.owed_mwh(), strict=True):
                    rebound_cost += mwh * paid[: tier.rebound_h * case.steps_per_hour].mean()
        found = [homes.experience() for homes in self._homes]
        sizes_mw = np.bincount(self._fleet_of, self._demand_mw.max(axis=1)) + NEGLIGIBLE_MW
        return Households(
            self._asked_mwh,
            float(self._denied_mw.sum()) * case.step_h,
            self._payments,
            float(rebound_cost),
            float(np.average([own.mean_off_s for own in found], weights=sizes_mw)),
            max(own.most_off_s for own in found),
            max(own.longest_off_s for own in found),
            self._boost_mwh,
            sum(own.limits_broken for own in found),
            float(np.average([own.discomfort_s for own in found], weights=sizes_mw)),
        )

    def record(self) -> JsonValue:
        """The day so far, for the `history` of `Fleets`."""
        return [
            FleetDay(
                sized_mw=homes.sized_mw.tolist(),
                profile_mw=homes.profile_mw.tolist(),
                orders=orders,
                stored_mwh=mwh,
            ).model_dump(mode="json")
            for homes, orders, mwh in zip(self._homes, self._orders, self._stored_mwh, strict=True)
        ]

    def _at_buses(self, tier_mw: Floats) -> Floats:
        return np.asarray(self._shares[:, self._fleet_of] @ tier_mw)

    @property
    def _today(self) -> range:
        step, day_steps = self._rolling.step, 24 * self._case.steps_per_hour
        midnight = step - step % day_steps
        return range(midnight, midnight + day_steps)

    def _spent(self, number: int) -> tuple[str, ...]:
        case, fleet, step = self._case, self._case.fleets[number], self._rolling.step
        today = slice(self._today.start, step)
        denied_mwh = self._denied_mw[self._fleet_of == number, today].sum(axis=1) * case.step_h
        names = [tier.name for tier in fleet.tiers]
        return spent_tiers(fleet, dict(zip(names, denied_mwh, strict=True)))

    def _pay(self, number: int, drawn: Consumption, level: Level) -> None:
        """A tier that only an emergency lets go is paid as the last resort while that lasts."""
        case, fleet = self._case, self._case.fleets[number]
        ordinary = fleet.level_at(self._rolling.step // case.steps_per_hour)
        for tier, mw, boost_mw in zip(fleet.tiers, drawn.denied_mw, drawn.boost_mw, strict=True):
            price = tier.price_per_mwh
            if level is Level.EMERGENCY and not tier.contract.allows(ordinary):
                price = max(price, LAST_RESORT_SHARE * case.shed_cost_per_mwh)
            boost_price = tier.boost.price_per_mwh if tier.boost else 0.0
            self._payments += float(mw * price + boost_mw * boost_price) * case.step_h

    def _spare(self) -> Mask:
        """The steps in which the last solution boosts while the units have ample room. A margin
        there would only leave wind unused."""
        model, x = self._rolling.model, self._rolling.x
        room_mw = (model.units.span_mw * x[model.units.by_step(model.commitment.on)]).sum(axis=0)
        room_mw -= values(x, model.segments).sum(axis=(0, 1))
        boosts = values(x, model.boosts.extra).sum(axis=0) > NEGLIGIBLE_MW
        return np.asarray(boosts & (room_mw > _AMPLE * self._margin_mw.sum()))

    def _surprise(self) -> Floats:
        """By fleet: what its root says that it will draw, less what the LP has. A step's demand is
        known once it begins, and so is what remains of that besides the metered fleet."""
        case, step = self._case, self._rolling.step
        tiers = zip(case.tiers, self._booked_mw, strict=True)
        lasting_mw = [
            rebound_mw(case, tier, mw)[step] for (_, tier), mw in tiers
        ] - self._saved_mw()
        found = np.zeros(len(case.fleets))
        for i, (fleet, homes) in enumerate(zip(case.fleets, self._homes, strict=True)):
            if bid := self._bids.get(fleet.name):
                usual_mw = homes.profile_mw.sum(axis=0)
                found[i] = bid.above(
                    usual_mw[max(step - 1, 0)], lasting_mw[self._fleet_of == i].sum()
                )
                found[i] += usual_mw[step] - homes.twin_mw().sum()
        return found

    def _saved_mw(self) -> Floats:
        """By tier: what the LP's stores save in the present step."""
        saved_mw, rolling = np.zeros(len(self._case.tiers)), self._rolling
        saved_mw[self._boosted] = (
            rolling.model.boosts.saved_per_h[:, rolling.step] * self._before_mwh
        )
        return saved_mw

    def _fix_boosts(self, drawn: Consumption) -> Floats:
        """Fixes the present boosts at what ran, as far as their stores have room. By tier."""
        case, rolling, step = self._case, self._rolling, self._rolling.step
        columns, boost_mw = rolling.model.boosts.extra[:, step], np.zeros(len(case.tiers))
        for i, (row, (_, tier, boost)) in enumerate(zip(self._boosted, case.boosts, strict=True)):
            kept_mwh = self._before_mwh[i] * (1 - drained_share(tier, boost, case.step_h)[step])
            room_mw = max(_WITHIN * boost.max_stored_mwh - kept_mwh, 0) / case.step_h
            boost_mw[row] = min(drawn.boost_mw[row], room_mw) * (columns[i] != ABSENT)
            self._before_mwh[i] = kept_mwh + boost_mw[row] * case.step_h
            self._stored_mwh[self._fleet_of[row]][tier.name] = float(self._before_mwh[i])
        rolling.fix(columns, boost_mw[self._boosted])
        return boost_mw

    def _fix_curtailment(self, drawn: Consumption) -> Floats:
        """Fixes the present curtailment at what happened. Returns it less the LP's rebound."""
        case, rolling, step = self._case, self._rolling, self._rolling.step
        today = slice(self._today.start, step)
        relief_mw = np.zeros(len(case.tiers))
        for row, (_, tier) in enumerate(case.tiers):
            columns, booked_mw = rolling.model.curtail[row], self._booked_mw[row]
            mw, back_mw = drawn.denied_mw[row], rebound_mw(case, tier, booked_mw)[step]
            if tier.appliances and mw:  # a twin shows what is left once rebound has come
                mw += back_mw
            if tier.durations or tier.boost:
                mw = min(mw, max(_WITHIN * rolling.x[columns[step]], 0))
            if (limit_mwh := tier.max_curtail_mwh_per_day) is not None:
                left_mw = limit_mwh / case.step_h - booked_mw[today].sum()
                mw = np.clip(left_mw, 0, mw)
            booked_mw[step] = mw * (columns[step] != ABSENT)
            # Curtailment that is yet to come has no rebound now, however the day wraps.
            wraps = case.cyclic * tier.rebound_h * case.steps_per_hour
            held = [step, *range(max(case.steps + step - wraps, step + 1), case.steps)]
            rolling.fix(columns[held], booked_mw[held])
            relief_mw[row] = booked_mw[step] - rebound_mw(case, tier, booked_mw)[step]
        return relief_mw
