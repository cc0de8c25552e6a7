"""The one case model. Every reader makes it; the formulation and the check both read it.

Commitment is hourly and dispatch is at the case's step. Costs are per hour or per MWh.
"""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from grid_scheduler.case.parts import (
    Boost,
    Bus,
    Fleet,
    Line,
    Link,
    PricedLoad,
    Renewable,
    Reserve,
    Storage,
    Thermal,
    Tier,
    UnitOutage,
    Varying,
)
from grid_scheduler.case.track_record import TrackRecord

Floats = NDArray[np.float64]
ModelName = Literal["suc", "ducr"]

LAST_RESORT_SHARE = 0.9
"""Curtailment that only an emergency allows is priced at this share of the shed cost or more."""

PARTS = (
    "buses",
    "lines",
    "links",
    "thermals",
    "renewables",
    "storage",
    "priced_loads",
    "reserves",
)
"""The fields of a case that hold its grid."""


def no_rows() -> Floats:
    """The series of a kind of part that a case does not have."""
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class Scenario:
    """Series with one row a bus, renewable unit, reserve product, priced load or storage unit, and
    one column a step. A negative demand is a fixed injection.

    Scenarios share the arrays in which they do not differ, so no array is ever written to.
    """

    name: str
    probability: float
    demand_mw: Floats
    renewable_min_mw: Floats
    renewable_max_mw: Floats
    reserve_mw: Floats
    priced_load_mw: Floats = field(default_factory=no_rows)
    inflow_mw: Floats = field(default_factory=no_rows)
    """Straight into the level. It has no rows unless some unit has an inflow."""
    outages: tuple[UnitOutage, ...] = ()

    @property
    def members(self) -> Sequence[tuple[float, "Scenario"]]:
        """The scenarios whose mean it is, after their shares."""
        return ((1.0, self),)

    @property
    def fixed_injection_mw(self) -> Floats:
        return np.maximum(-self.demand_mw, 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    name: str
    hours: int
    step_minutes: int
    cyclic: bool
    """The last step precedes the first. Otherwise every thermal unit has its `initial` state."""
    shed_cost_per_mwh: float
    spill_cost_per_mwh: float
    """A bus can spill only what its own units and its fixed injection put there."""
    spill_allowed: bool = True
    """If not, spill is a breach of a hard limit, and its cost is set to that of one."""
    buses: tuple[Bus, ...]
    thermals: tuple[Thermal, ...]
    scenarios: tuple[Scenario, ...]
    renewables: tuple[Renewable, ...] = ()
    lines: tuple[Line, ...] = ()
    links: tuple[Link, ...] = ()
    reserves: tuple[Reserve, ...] = ()
    fleets: tuple[Fleet, ...] = ()
    storage: tuple[Storage, ...] = ()
    priced_loads: tuple[PricedLoad, ...] = ()
    forecast: Scenario | None = None
    """What DUCR plans for. Without it, DUCR takes the mean of the scenarios."""
    actual: Scenario | None = None
    """What really happened, where the source tells. Only a back-test reads it."""
    track_record: TrackRecord | None = None
    """Where the scenarios were drawn from a history."""
    durations_h: tuple[float, ...] = ()
    """How long each step lasts, if not an hour. Then `hours` and minimum times count steps."""
    weights_h: tuple[float, ...] = ()
    """For how many hours each step counts in costs and energies, if not for its duration."""
    times: tuple[datetime.datetime, ...] = ()
    """Each step's label, where the source has them."""

    def __post_init__(self) -> None:
        if not self.spill_allowed:
            object.__setattr__(self, "spill_cost_per_mwh", self.breach_cost_per_mwh)

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_minutes

    @property
    def steps(self) -> int:
        return self.hours * self.steps_per_hour

    @property
    def step_h(self) -> float:
        return self.step_minutes / 60

    @cached_property
    def duration_h(self) -> Floats:
        """Of each step: what moves a storage level."""
        return np.array(self.durations_h) if self.durations_h else np.full(self.steps, self.step_h)

    @cached_property
    def weight_h(self) -> Floats:
        """Of each step: what turns MW into the MWh that are paid for."""
        return np.array(self.weights_h) if self.weights_h else self.duration_h

    @property
    def edges_h(self) -> Floats:
        """When each step begins, and when the last ends."""
        if not self.durations_h:
            return np.arange(self.steps + 1.0) * np.float64(self.step_h)
        return np.concatenate([[0], self.duration_h.cumsum()])

    @property
    def has_inflow(self) -> bool:
        return any(scenario.inflow_mw.size for scenario in self.scenarios)

    @property
    def has_outages(self) -> bool:
        return any(scenario.outages for scenario in self.scenarios)

    def steps_of(self, outage: UnitOutage) -> slice:
        hours = self.hours if outage.hours is None else min(outage.hours, self.hours)
        first = round(outage.from_hour * self.steps_per_hour)
        return slice(first, min(first + round(hours * self.steps_per_hour), self.steps))

    def available_mw(self, scenario: Scenario) -> Floats:
        """What the outages leave, as [thermal unit, step]. Infinite where there is none."""
        mw = np.full((len(self.thermals), self.steps), np.inf)
        rows = {unit.name: row for row, unit in enumerate(self.thermals)}
        for outage in scenario.outages:
            at = rows[outage.unit], self.steps_of(outage)
            mw[at] = np.minimum(mw[at], outage.max_mw)
        return mw

    @property
    def tiers(self) -> tuple[tuple[Fleet, Tier], ...]:
        return tuple((fleet, tier) for fleet in self.fleets for tier in fleet.tiers)

    @property
    def boosts(self) -> tuple[tuple[Fleet, Tier, Boost], ...]:
        """The tiers that have one."""
        return tuple((fleet, tier, tier.boost) for fleet, tier in self.tiers if tier.boost)

    @property
    def breach_cost_per_mwh(self) -> float:
        """The price of missing a hard limit that shed and spill cannot always save, such as a
        storage level. With it every commitment can be evaluated;
        `check` rejects a schedule that pays it."""
        spill = self.spill_cost_per_mwh * self.spill_allowed
        return max(1e5, 10 * self.shed_cost_per_mwh, 10 * spill)

    @property
    def reserves_share_room(self) -> bool:
        """Whether some products are alike in area and delivery time, so that none stands in for
        another."""
        kinds = {(product.area, product.delivery_minutes) for product in self.reserves}
        return len(kinds) < len(self.reserves)

    def shortfall_cost_per_mwh(self, product: Reserve) -> float:
        return self.breach_cost_per_mwh if product.hard else product.shortfall_cost_per_mwh

    def bus_shares(self, fleet: Fleet) -> Floats:
        return np.array([fleet.bus_shares.get(bus.name, 0.0) for bus in self.buses])

    def by_step(self, values: Iterable[Varying | None]) -> Floats:
        """A row for each value and a column for each step. None is infinite."""
        found = list(values)
        array = np.empty((len(found), self.steps))
        for row, value in enumerate(found):
            array[row] = np.inf if value is None else value
        return array

    def mean_scenario(self) -> Scenario:
        """Of the outages it has those that are in every scenario."""

        def mean(series: str) -> Floats:
            return np.asarray(sum(s.probability * getattr(s, series) for s in self.scenarios))

        first, *others = self.scenarios
        return Scenario(
            "mean",
            1.0,
            mean("demand_mw"),
            mean("renewable_min_mw"),
            mean("renewable_max_mw"),
            mean("reserve_mw"),
            mean("priced_load_mw"),
            mean("inflow_mw"),
            tuple(o for o in first.outages if all(o in s.outages for s in others)),
        )

    def as_model(self, model: ModelName) -> "Case":
        """The scenarios and reserve products that `model` plans with, and no others."""
        if model == "ducr":
            forecast = replace(self.forecast or self.mean_scenario(), probability=1.0)
            return replace(
                self, scenarios=(forecast,), forecast=None, actual=None, track_record=None
            )
        kept = [i for i, product in enumerate(self.reserves) if not product.ducr_only]
        return replace(
            self,
            reserves=tuple(self.reserves[i] for i in kept),
            scenarios=tuple(replace(s, reserve_mw=s.reserve_mw[kept]) for s in self.scenarios),
            forecast=None,
            actual=None,
        )
