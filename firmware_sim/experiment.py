"""The file that describes a simulated fleet. Its defaults are the published experiment."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from aggregator.goals import Kind
from protocol.documents import Document, brief, did_you_mean
from protocol.law import Refractory, Tier
from protocol.tiers import DEFAULT_CONTRACTS, Contract

DAY_S = 86_400.0

Appliance = Literal["load", "water_heater", "air_conditioner", "pool_pump", "car_charger"]
Rounds = Annotated[int, Field(ge=0, le=2000, strict=True)]
Number = Annotated[float, Field(strict=True)]


class TierSettings(Document):
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,31}$")
    contract: Contract
    enabled_fixed_rounds: Rounds = 40
    enabled_random_rounds: Rounds = 40
    disabled_fixed_rounds: Rounds = 40
    disabled_random_rounds: Rounds = 40

    def tier(self) -> Tier:
        enabled = Refractory(self.enabled_fixed_rounds, self.enabled_random_rounds)
        disabled = Refractory(self.disabled_fixed_rounds, self.disabled_random_rounds)
        return Tier(self.name, self.contract, enabled, disabled)


class Group(Document):
    """Devices of one kind, in one tier, under the same household terms."""

    kind: Appliance = "load"
    tier: str
    share: Number = Field(gt=0, le=1e9)
    """Of the devices, relative to the other groups' shares."""
    rated_w: Number | None = Field(default=None, ge=1, le=1e6)
    size_spread: Number = Field(default=0.0, ge=0, le=2)
    """The standard deviation of the ratings, over their mean."""
    max_off_s: Number | None = Field(default=None, gt=0, le=DAY_S)
    daily_off_s: Number | None = Field(default=None, gt=0, le=DAY_S)
    overrides_per_day: Number = Field(default=0.0, ge=0, le=100)
    override_s: Number = Field(default=7200.0, gt=0, le=DAY_S)


class Experiment(Document):
    format: Literal[1]
    round_s: Number = Field(default=10.0, ge=1, le=900)
    start_hour: Number = Field(default=0.0, ge=0, lt=24)
    goal_kind: Kind = Kind.CEILING
    margin: Number = Field(default=0.0, ge=0, le=0.5)
    release_mw_per_min: Number | None = Field(default=None, gt=0, le=1e6)
    loss: Number = Field(default=0.0, ge=0, le=0.9)
    tiers: tuple[TierSettings, ...] = Field(
        default=tuple(TierSettings(name=name, contract=c) for name, c in DEFAULT_CONTRACTS.items()),
        min_length=1,
        max_length=16,
    )
    groups: tuple[Group, ...] = Field(
        default=(
            Group(tier="green", share=20),
            Group(tier="yellow", share=50),
            Group(tier="red", share=30),
        ),
        min_length=1,
        max_length=64,
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        by_name = {tier.name: tier for tier in self.tiers}
        for i, tier in enumerate(self.tiers):
            if by_name[tier.name] is not tier:
                raise ValueError(f"tiers[{i}].name: {tier.name!r} is given twice")
        if "groups" not in self.model_fields_set and not by_name.keys() >= DEFAULT_CONTRACTS.keys():
            raise ValueError("groups: is missing, and the default ones need green, yellow and red")
        for i, group in enumerate(self.groups):
            if group.tier not in by_name:
                hint = did_you_mean(group.tier, by_name) or f"; known are {', '.join(by_name)}"
                raise ValueError(f"groups[{i}].tier: {brief(group.tier)} is not a tier{hint}")
            least_s = shortest_room_s(by_name[group.tier].disabled_fixed_rounds, self.round_s)
            for key, limit_s in ("max_off_s", group.max_off_s), ("daily_off_s", group.daily_off_s):
                if limit_s is not None and limit_s < least_s:
                    raise ValueError(
                        f"groups[{i}].{key}: {limit_s:g} s leaves no room for the refractory time"
                        f" of tier {group.tier!r}; give at least {math.ceil(least_s)}"
                    )
        return self


def shortest_room_s(fixed_rounds: int, round_s: float) -> float:
    """The least allowance of off time in which a deadline need not cut the refractory time."""
    fixed_s = max(fixed_rounds, 1) * round_s
    return fixed_s + max(fixed_s / 19, round_s)
