"""The one case model. Every reader makes it; the formulation and the check both read it.

Commitment is hourly and dispatch is at the case's step. Costs are per hour or per MWh.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from protocol.tiers import Contract, Level

Floats = NDArray[np.float64]
ModelName = Literal["suc", "ducr"]

LAST_RESORT_SHARE = 0.9
"""Curtailment that only an emergency allows is priced at this share of the shed cost or more."""


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Bus(Part):
    name: str
    area: str = ""


class Line(Part):
    """An AC branch. Flow is positive from `from_bus` to `to_bus`."""

    name: str
    from_bus: str
    to_bus: str
    reactance_pu: float
    limit_mw: float | None = None


class Link(Part):
    """A lossless controllable branch."""

    name: str
    from_bus: str
    to_bus: str
    min_mw: float
    max_mw: float


class CostPoint(Part):
    mw: float
    cost_per_h: float


class StartCost(Part):
    """The cost of a start after `hours_off` or more. The first tier also covers shorter stops."""

    hours_off: int
    cost: float


class Initial(Part):
    """The state just before the first step, and for how long the unit has been on or off."""

    on: bool
    hours: int
    output_mw: float = 0.0


class Thermal(Part):
    """A unit that is committed. Its cost curve is convex and spans minimum to maximum output.

    Ramps are per step, and bound the change of output above the minimum (0 while off), in a start
    and a stop too. `startup_mw` and `shutdown_mw` bound output in the first and last step on.
    None is no limit. Start costs rise with the hours off.
    """

    name: str
    bus: str
    slow: bool = True
    must_run: bool = False
    cost_curve: tuple[CostPoint, ...]
    start_costs: tuple[StartCost, ...] = ()
    ramp_up_mw: float | None = None
    ramp_down_mw: float | None = None
    startup_mw: float | None = None
    shutdown_mw: float | None = None
    min_up_h: int = 1
    min_down_h: int = 1
    initial: Initial | None = None

    @property
    def min_mw(self) -> float:
        return self.cost_curve[0].mw

    @property
    def max_mw(self) -> float:
        return self.cost_curve[-1].mw


class Renewable(Part):
    """A free unit that runs anywhere between the scenario's two series for it."""

    name: str
    bus: str
    kind: str = "wind"


class Reserve(Part):
    """Upward reserve from the thermal units of `area` (None: of all areas).

    In one area a faster product, and its shortfall, also count towards the slower ones.
    """

    name: str
    area: str | None = None
    delivery_minutes: float
    shortfall_cost_per_mwh: float = 1000.0
    offline: bool = False
    """Fast units also give it while off."""
    within_shutdown_limit: bool = False
    """It counts against `shutdown_mw` in a unit's last step on."""
    ducr_only: bool = False


class Tier(Part):
    """One colour of a fleet. Of the energy curtailed in a step, `rebound_share` comes back, spread
    evenly over the next `rebound_h` hours."""

    name: str
    demand_mw: tuple[float, ...]
    price_per_mwh: float
    contract: Contract
    max_curtail_mwh_per_day: float | None = None
    rebound_share: float = 0.0
    rebound_h: int = 1


class Fleet(Part):
    """Part of the demand at its buses. The shares add up to 1; tiers are in order of shedding."""

    name: str
    bus_shares: dict[str, float]
    tiers: tuple[Tier, ...]
    peak_hours: tuple[int, ...] = ()
    """Hours of the day, 0 to 23. A case starts at midnight."""

    def level_at(self, hour: int) -> Level:
        return Level.PEAK if hour % 24 in self.peak_hours else Level.NORMAL


@dataclass(frozen=True, eq=False)
class Scenario:
    """Series with one row a bus, renewable unit or reserve product, and one column a step.

    Scenarios share the arrays in which they do not differ, so no array is ever written to.
    """

    name: str
    probability: float
    demand_mw: Floats
    renewable_min_mw: Floats
    renewable_max_mw: Floats
    reserve_mw: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    name: str
    hours: int
    step_minutes: int
    cyclic: bool
    """The last step precedes the first. Otherwise every thermal unit has its `initial` state."""
    shed_cost_per_mwh: float
    spill_cost_per_mwh: float
    buses: tuple[Bus, ...]
    thermals: tuple[Thermal, ...]
    scenarios: tuple[Scenario, ...]
    renewables: tuple[Renewable, ...] = ()
    lines: tuple[Line, ...] = ()
    links: tuple[Link, ...] = ()
    reserves: tuple[Reserve, ...] = ()
    fleets: tuple[Fleet, ...] = ()
    forecast: Scenario | None = None
    """What DUCR plans for. Without it, DUCR takes the mean of the scenarios."""

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_minutes

    @property
    def steps(self) -> int:
        return self.hours * self.steps_per_hour

    @property
    def step_h(self) -> float:
        return self.step_minutes / 60

    @property
    def tiers(self) -> tuple[tuple[Fleet, Tier], ...]:
        return tuple((fleet, tier) for fleet in self.fleets for tier in fleet.tiers)

    def mean_scenario(self) -> Scenario:
        def mean(field: str) -> Floats:
            return np.asarray(sum(s.probability * getattr(s, field) for s in self.scenarios))

        return Scenario(
            "mean",
            1.0,
            mean("demand_mw"),
            mean("renewable_min_mw"),
            mean("renewable_max_mw"),
            mean("reserve_mw"),
        )

    def as_model(self, model: ModelName) -> "Case":
        """The scenarios and reserve products that `model` plans with, and no others."""
        if model == "ducr":
            forecast = replace(self.forecast or self.mean_scenario(), probability=1.0)
            return replace(self, scenarios=(forecast,), forecast=None)
        kept = [i for i, product in enumerate(self.reserves) if not product.ducr_only]
        return replace(
            self,
            reserves=tuple(self.reserves[i] for i in kept),
            scenarios=tuple(replace(s, reserve_mw=s.reserve_mw[kept]) for s in self.scenarios),
            forecast=None,
        )
