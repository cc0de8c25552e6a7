"""A case's fleet as simulated appliances, under the root's real controller and estimator."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.drivers.support.settings import DeviceSettings
from aggregator.config import TierSettings
from aggregator.control.standing_bids import StandingBids
from aggregator.goals.goal import Goal, GoalSchedule, Kind
from firmware_sim.appliances import models
from firmware_sim.appliances.models import HOUR_S, Appliances, scatter
from firmware_sim.appliances.profiled import Profiled
from firmware_sim.appliances.usual import SIZE_SPREAD, usual_w
from firmware_sim.appliances.weather import Weather
from firmware_sim.experiment import Experiment, Group
from firmware_sim.vectorised.fleet import apportion
from firmware_sim.vectorised.limit_audit import LimitAudit
from firmware_sim.vectorised.simulation import Conditions, Simulation
from grid_scheduler.case.parts import Fleet, Tier
from grid_scheduler.case.types import Floats
from grid_scheduler.daemon.fleets import W_PER_MW, Bid, Quarter, bid_of
from protocol.law import Signal
from protocol.tiers import BOOST_TIER

DEVICES = 10_000
LEAST_DEVICES = 30
"""In a tier of steady loads, however small."""
DEVICE_W = 1000.0
ROUND_S = 30.0
REFRACTORY_ROUNDS = 13
"""As long as a root's default of 40 rounds of 10 s."""
OVERRIDES_PER_DAY = 0.1
PAST_DAYS = 7
"""That the root has seen of appliances, for its baseline."""
RENEW_BIDS_S = 3 * HOUR_S


class Consumption(NamedTuple):
    """Means over one step, by tier."""

    change_mw: Floats
    """What it drew, boost included, less what its twin with no goal drew."""
    denied_mw: Floats
    boost_mw: Floats


class Experience(NamedTuple):
    """Times are a device's."""

    mean_off_s: float
    most_off_s: float
    longest_off_s: float
    limits_broken: int
    """The devices that were off or boosted for longer than their households allow."""
    discomfort_s: float
    """Of lukewarm water, a warm room or a missed charge, on average and beyond the twin's."""


class Homes:
    """It begins at a midnight and lives on. Each device stands for an equal share of the fleet, and
    has the agent's default limits. The same seed and goals give the same days."""

    def __init__(self, fleet: Fleet, sized_mw: Floats, step_minutes: int, seed: int) -> None:
        """`sized_mw` is the tiers' demand on the first day, which sets the number of devices."""
        self._fleet, self._step_s = fleet, step_minutes * 60
        self._step = self._first_step = 0
        self.sized_mw = self.profile_mw = sized_mw
        self._peak_mw = self.profile_mw.max(axis=1)
        needed = np.array(list(map(_devices_per_w, fleet.tiers, sized_mw)))
        needed = needed if needed.any() else np.ones_like(needed)
        self._w_per_mw = DEVICES / float(needed.sum())
        least = [1 if tier.appliances else LEAST_DEVICES for tier in fleet.tiers]
        counts = np.maximum(apportion(DEVICES, needed.tolist()), least).tolist()

        self._weather = Weather(seed, 1.0)
        self._appliances: list[Appliances] = []
        experiment = _experiment(fleet, counts)
        self._first_tier = int(experiment.has_boost)
        past_days = PAST_DAYS * any(tier.appliances for tier in fleet.tiers)
        conditions = Conditions(experiment, sum(counts), seed, past_days=past_days)
        self._simulation = Simulation(conditions, self._build)
        self._twins = deepcopy(self._appliances)
        self._unshed = {row: deepcopy(self._twins[row]) for row in self._simulation.fleet.boosted()}
        """Twins that share the boosts, since what a boost saves later is denied to nobody."""
        self._always = [np.ones(count, bool) for count in counts]
        self._bids = StandingBids(RENEW_BIDS_S)
        self._figures = self._bids.figures(self._simulation.outlook(), 0.0)
        self._off, self._boosted = zip(*map(_audits, experiment.groups, counts), strict=True)
        self._discomfort_s = 0.0
        self._owed_mwh = np.zeros(len(counts))
        self._twin_mw: Floats | None = None

    def expect(self, profile_mw: Floats) -> None:
        """The tiers' demand from now on. Appliances keep their own ways."""
        self.profile_mw, self._first_step = profile_mw, self._step

    def bid(self) -> Bid | None:
        """As the daemon would read it from the root's broadcasts, in the case's megawatts."""
        signal = self._simulation.signal
        names = [BOOST_TIER] * self._first_tier + [tier.name for tier in self._fleet.tiers]
        scale, notice = W_PER_MW / self._w_per_mw, signal.notice
        if notice and notice.baseline_w is not None:
            notice = replace(notice, baseline_w=scale * notice.baseline_w)
        figures = {
            (names[place].casefold(), item): value * (scale if place < self._first_tier else 1)
            for place, item, value in self._figures
        }
        tiers = tuple(replace(t, name=name) for t, name in zip(signal.tiers, names, strict=True))
        sums = tuple(own * scale for own in signal.sums)
        return bid_of(self._fleet, Signal(tiers, sums, None, notice=notice), figures)

    def movable_share(self) -> Floats:
        """By tier, as the root estimates it: the rest is overridden, boosted or out of off time."""
        estimate = self._simulation.controller.estimate[self._first_tier :]
        return np.clip([s.movable / s.demand if s.demand > 0 else 1.0 for s in estimate], 0, 1)

    def twin_mw(self) -> Floats:
        """What each tier would draw in the coming step if there had never been a goal."""
        if self._twin_mw is None:
            rounds = self._step * self._step_s + np.arange(0, self._step_s, ROUND_S)
            watts = np.zeros(len(self._twins))
            for seconds in rounds.tolist():
                for row, (twin, on) in enumerate(zip(self._twins, self._always, strict=True)):
                    twin.advance(seconds, ROUND_S, on)
                    watts[row] += twin.demand_w.sum()
            self._twin_mw = watts / len(rounds) / self._w_per_mw
        return self._twin_mw

    def follow(self, goals: Sequence[Quarter], spared: Sequence[str]) -> Consumption:
        """Plays one step. `goals` are for it and for those that follow."""
        schedule = GoalSchedule(
            (step * self._step_s, self._goal(goal, spared))
            for step, goal in enumerate(goals, self._step)
        )
        rounds, fleet = round(self._step_s / ROUND_S), self._simulation.fleet
        twin_mw, self._twin_mw = self.twin_mw(), None
        drawn_w, off_w, boost_w, unshed_w = watts = np.zeros((4, len(self._twins)))
        for now, played in enumerate(self._simulation.play(schedule, rounds), self._step * rounds):
            for row, (own, on) in enumerate(zip(self._appliances, fleet.enabled(), strict=True)):
                drawn_w[row] += played.sums[self._first_tier + row].enabled
                self._off[row].record(off := ~on)
                off_w[row] += own.denied_w(on) if isinstance(own, Profiled) else off.any()
            for row, boosted in fleet.boosted().items():
                self._boosted[row].record(boosted)
                boost_w[row] += self._appliances[row].boost_w @ boosted
                unshed = self._unshed[row]
                unshed.advance(now * ROUND_S, ROUND_S, self._always[row])
                unshed.boosted = boosted.copy()
                unshed_w[row] += unshed.demand_w.sum()
        drawn_mw, off_mw, boost_mw, unshed_mw = watts / (rounds * self._w_per_mw)
        self._step += 1
        self._figures = self._bids.figures(self._simulation.outlook(), self._simulation.seconds)
        for own, twin in zip(self._appliances, self._twins, strict=True):
            more = (own.uncomfortable() or 0) - (twin.uncomfortable() or 0)
            self._discomfort_s += more * self._step_s

        # What a paused appliance would have drawn is known only from its twin.
        wanted_mw = np.where(
            [row in self._unshed for row in range(len(twin_mw))], unshed_mw, twin_mw
        )
        delivered_mw = np.maximum(wanted_mw - drawn_mw, 0) * (off_mw > 0)
        steady = [isinstance(own, Profiled) for own in self._appliances]
        change_mw = drawn_mw + boost_mw - twin_mw
        self._owed_mwh -= change_mw * self._step_s / HOUR_S
        return Consumption(change_mw, np.where(steady, off_mw, delivered_mw), boost_mw)

    def owed_mwh(self) -> Floats:
        """By tier: the rebound that is still to come."""
        owed_mwh = np.maximum(self._owed_mwh, 0)
        for row, own in enumerate(self._appliances):
            if isinstance(own, Profiled):
                owed_mwh[row] = own.owed_j.sum() / HOUR_S / self._w_per_mw
        return owed_mwh

    def experience(self) -> Experience:
        """Since `start_anew`."""
        off_s = np.concatenate([audit.seconds for audit in self._off])
        pairs = zip(self._off, self._boosted, strict=True)
        return Experience(
            float(off_s.mean()),
            float(off_s.max()),
            max(audit.longest_s for audit in self._off),
            sum(int(np.count_nonzero(off.broken | boosted.broken)) for off, boosted in pairs),
            self._discomfort_s / len(off_s),
        )

    def start_anew(self) -> None:
        self._discomfort_s = 0.0
        for audit in (*self._off, *self._boosted):
            audit.start_anew()

    def _goal(self, goal: Quarter, spared: Sequence[str]) -> Goal:
        names = [tier.name for tier in self._fleet.tiers]
        rows = tuple(str(names.index(name)) for name in spared)
        kind = Kind.SETPOINT if goal.setpoint else Kind.CEILING
        return Goal(goal.goal_mw and goal.goal_mw * self._w_per_mw, goal.level, kind, rows)

    def _build(
        self, group: Group, count: int, rng: np.random.Generator, seconds: float, _: float
    ) -> Appliances:
        row = int(group.tier)
        tier, peak_mw = self._fleet.tiers[row], self._peak_mw[row] or 1.0

        def level(seconds: float) -> float:
            step = int(seconds // self._step_s) - self._first_step
            steps = self.profile_mw.shape[1]
            return float(
                self.profile_mw[row, step % steps if step < -1 else max(step, 0)] / peak_mw
            )

        made: Appliances
        if tier.appliances:
            made = models.build(group, count, rng, seconds, 0.0, self._weather)
        else:
            sizes = scatter(rng, SIZE_SPREAD, count)
            rated_w = sizes / sizes.sum() * peak_mw * self._w_per_mw
            made = Profiled(rated_w, rng, level, tier.rebound_share, tier.rebound_h * HOUR_S)
        self._appliances.append(made)
        return made


def _devices_per_w(tier: Tier, demand_mw: Floats) -> float:
    """How many make up the tier, if each of its megawatts is a watt."""
    if tier.appliances:
        return float(demand_mw.mean() / usual_w(tier.appliances).mean())
    return float(demand_mw.max() / DEVICE_W)


def _audits(group: Group, count: int) -> tuple[LimitAudit, LimitAudit]:
    return (
        LimitAudit(count, ROUND_S, group.max_off_s or np.inf, group.daily_off_s or np.inf),
        LimitAudit(count, ROUND_S, group.max_boost_s, group.daily_boost_s),
    )


def _experiment(fleet: Fleet, counts: list[int]) -> Experiment:
    """Tiers go by their number, since a case allows names that a broadcast does not."""
    keys = ("max_off_s", "daily_off_s", "override_s", "max_boost_s", "daily_boost_s")
    limits = {key: DeviceSettings.model_fields[key].default for key in keys}
    waits = {key: REFRACTORY_ROUNDS for key in TierSettings.model_fields if key.endswith("_rounds")}
    return Experiment(
        format=1,
        round_s=ROUND_S,
        recovery=any(tier.appliances for tier in fleet.tiers),
        tiers=tuple(
            TierSettings(name=str(row), contract=tier.contract, **waits)
            for row, tier in enumerate(fleet.tiers)
        ),
        groups=tuple(
            Group(
                kind=tier.appliances or "load",
                tier=str(row),
                share=count,
                size_spread=SIZE_SPREAD,
                overrides_per_day=OVERRIDES_PER_DAY,
                boost=bool(tier.boost and tier.appliances),
                **limits,
            )
            for row, (tier, count) in enumerate(zip(fleet.tiers, counts, strict=True))
        ),
    )
