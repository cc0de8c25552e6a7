"""The fleets from one day to the next, and what each day-ahead plan is told of them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from grid_scheduler.case.types import Case
from grid_scheduler.daemon.forecasts.case_builder import CaseBuilder
from grid_scheduler.realtime.dispatch import RollingDispatch
from gridhue.backtest.homes import Homes
from gridhue.backtest.response import FADES_H, FleetDay, Response
from protocol.tiers import BOOST_TIER


class Fleets:
    """A case's fleets, which live on from day to day. `history` has earlier days' records."""

    def __init__(self, case: Case, seed: int, history: Iterable[Any] = ()) -> None:
        records = [[FleetDay.model_validate(f, strict=False) for f in day] for day in history]
        self._homes: list[Homes] = []
        self._stored_mwh: list[dict[str, float]] = []
        for i, fleet in enumerate(case.fleets):
            days = [record[i] for record in records]
            sized_mw = days[0].sized_mw if days else [tier.demand_mw for tier in fleet.tiers]
            homes = Homes(fleet, np.array(sized_mw), case.step_minutes, seed + i)
            for day in days:
                homes.expect(np.array(day.profile_mw))
                for order in day.orders:
                    homes.follow(order.goals, order.spared)
            self._homes.append(homes)
            self._stored_mwh.append(days[-1].stored_mwh if days else {})

    def builder(self, builder: CaseBuilder) -> CaseBuilder:
        """With the roots' bids, and what boosts have stored. The tiers keep their profiles, since
        one moment's measure would scale the whole day; `Response.bid` corrects each step."""
        bids, fleets = {}, builder.day.fleets
        for fleet, homes in zip(fleets, self._homes, strict=True):
            if bid := homes.bid():
                usual_mw = {
                    t.name: t.demand_mw[builder.step % builder.day.steps] for t in fleet.tiers
                }
                figures = {key: value for key, value in bid.figures.items() if key[0] != BOOST_TIER}
                bids[fleet.name] = bid._replace(movable_mw=usual_mw, figures=figures)
        stored_mwh = {f.name: dict(mwh) for f, mwh in zip(fleets, self._stored_mwh, strict=True)}
        return replace(builder, bids=bids, stored_mwh=stored_mwh)

    def with_rebound(self, case: Case) -> Case:
        """A day-ahead case, with what the roots now measure above the profiles as fading demand."""
        more_mw = np.zeros((len(case.buses), case.steps))
        for fleet, homes in zip(case.fleets, self._homes, strict=True):
            if bid := homes.bid():
                above_mw = max(bid.above(sum(tier.demand_mw[0] for tier in fleet.tiers), 0.0), 0.0)
                shares = case.bus_shares(fleet)
                more_mw += above_mw * np.outer(shares, np.exp(-case.edges_h[:-1] / FADES_H))
        raised = (replace(s, demand_mw=s.demand_mw + more_mw) for s in case.scenarios)
        return replace(case, scenarios=tuple(raised))

    def day(self, case: Case, rolling: RollingDispatch) -> Response:
        for fleet, homes in zip(case.fleets, self._homes, strict=True):
            homes.expect(np.array([tier.demand_mw for tier in fleet.tiers]))
            homes.start_anew()
        return Response(case, rolling, self._homes, self._stored_mwh)
