"""The root's estimate of the fleet, from reports that are late, missing and inexact.

Each round: `observe` the tallies, `forecast` the state that the next broadcast will meet, and tell
`issued` what that broadcast asked for.
"""

from collections import deque
from collections.abc import Sequence
from itertools import islice

from aggregator.kalman import TierFilter
from aggregator.markov import Calendar, Transition
from protocol.law import Sums, Switching, Tally, Tier

MAX_AGE_ROUNDS = 64
"""An older report is ignored."""

_SUDDEN = 0.02  # a change in the number of homes beyond this share starts the filters afresh
_STRAGGLERS = 0.1  # a last tally below this share of the homes is the tail of scattered losses
_FAILSAFE_ROUNDS = 40  # about how long a home that is cut off takes to switch its devices on
_FORGET_ROUNDS = 2000  # about how long a silent home is believed to exist


class Estimator:
    def __init__(
        self, tiers: Sequence[Tier], meter_error: float, device_w: float | None = None
    ) -> None:
        self.homes = 0
        """How many homes the latest estimate has heard from, or expects to be listening."""
        self._meter_error = meter_error
        self._device_w = device_w
        self._calendars = [(Calendar(tier.enabled), Calendar(tier.disabled)) for tier in tiers]
        self._filters = [TierFilter(Sums(), meter_error) for _ in tiers]
        self._absent = _Absent(len(tiers))
        self._history: deque[Sequence[Transition]] = deque(maxlen=MAX_AGE_ROUNDS)
        self._variances: deque[float] = deque(maxlen=MAX_AGE_ROUNDS)
        self._pending: list[Transition] = []
        self._age = 0.0

    @property
    def sums(self) -> tuple[Sums, ...]:
        """The fleet as the last broadcast has left it. Homes that have gone silent are held."""
        return tuple(f.sums + a for f, a in zip(self._filters, self._absent.sums, strict=True))

    @property
    def absent_homes(self) -> int:
        return round(self._absent.homes)

    @property
    def device_w(self) -> float:
        """The size of one switch, which sets the size of chance. By default a whole home."""
        return self._device_w or sum(f.sums.demand for f in self._filters) / max(self.homes, 1)

    @property
    def variance(self) -> float:
        """Of the enabled watts: the meters' doubt, and the chance in rounds not yet reported."""
        unreported = sum(islice(self._variances, round(self._age)))
        return unreported + sum(f.variance for f in self._filters)

    def due_w(self, tier: int) -> tuple[Sequence[float], Sequence[float]]:
        """The watts that leave ER, and DR, in each round after the one last forecast."""
        enabled, disabled = self._calendars[tier]
        return enabled.due_w, disabled.due_w

    def observe(self, last_round: int, tallies: Sequence[Tally]) -> None:
        """Takes in every home's latest report. `last_round` is the round last broadcast."""
        usable = [
            tally
            for tally in sorted(tallies, key=lambda tally: -tally.round)
            if 0 <= last_round - tally.round <= MAX_AGE_ROUNDS
            and tally.homes > 0
            and len(tally.sums) == len(self._filters)
        ]
        heard = sum(tally.homes for tally in usable)
        homes = heard + self._stragglers(usable, heard)
        self._age = sum((last_round - t.round) * t.homes for t in usable) / max(heard, 1)
        measured = [s * (homes / max(heard, 1)) for s in self._rolled_forward(last_round, usable)]

        sudden = abs(homes - self.homes) > _SUDDEN * self.homes
        if homes < self.homes:
            self._absent.add(self.homes - homes, self._lost(homes, measured, sudden))
        else:
            self._absent.remove(homes - self.homes)
        if sudden or not homes:
            self._filters = [TierFilter(sums, self._meter_error) for sums in measured]
        else:
            for tier, sums in zip(self._filters, measured, strict=True):
                tier.sums *= homes / self.homes
                tier.correct(sums)
        self.homes = homes
        for tier, (enabled, disabled) in zip(self._filters, self._calendars, strict=True):
            enabled.reconcile(tier.sums.er)
            disabled.reconcile(tier.sums.dr)

    def forecast(self) -> tuple[Sums, ...]:
        """Starts a round: the fleet as its broadcast will find it, before anything switches."""
        self._absent.advance()
        self._pending = [Transition(on.advance(), off.advance()) for on, off in self._calendars]
        return tuple(
            tier.forecast(step.apply(tier.sums), self._age + 1) + absent
            for tier, step, absent in zip(
                self._filters, self._pending, self._absent.sums, strict=True
            )
        )

    def issued(self, chances: Sequence[Switching]) -> None:
        """Ends the round that `forecast` started."""
        device_w, steps, total_variance = self.device_w, [], 0.0
        for tier, rest, p, (enabled, disabled) in zip(
            self._filters, self._pending, chances, self._calendars, strict=True
        ):
            was, met, step = tier.sums, rest.apply(tier.sums), rest._replace(chances=p)
            enabled.enter(met.df * p.p_on)
            disabled.enter(met.ef * p.p_off)
            variance = _chance(was.ef, p.p_off) + _chance(was.er, rest.er_due * p.p_off)
            variance += _chance(was.df, p.p_on) + _chance(was.dr, rest.dr_due * p.p_on)
            tier.predict(step.apply(was), device_w * variance)
            steps.append(step)
            total_variance += device_w * variance
        self._variances.appendleft(total_variance)
        self._history.appendleft(steps)

    def _rolled_forward(self, last_round: int, tallies: Sequence[Tally]) -> list[Sums]:
        """The tallies' total, each taken through the rounds that were broadcast since."""
        total = [Sums()] * len(self._filters)
        oldest = last_round - tallies[-1].round if tallies else -1
        for age in range(oldest, -1, -1):
            if age < min(oldest, len(self._history)):
                total = [t.apply(s) for t, s in zip(self._history[age], total, strict=True)]
            for tally in tallies:
                if tally.round == last_round - age:
                    total = [a + b for a, b in zip(total, tally.sums, strict=True)]
        return total

    def _stragglers(self, tallies: Sequence[Tally], heard: int) -> int:
        """Homes that are missing through a run of lost messages, and so behave like the rest.

        Under scattered loss each older tally is a fraction of the one before, and those who have
        dropped off the end are fewer than those in the last. An outage leaves no such tail.
        """
        if len(tallies) < 3 or tallies[-1].homes > _STRAGGLERS * heard:
            return 0
        return max(0, min(self.homes + self.absent_homes - heard, tallies[-1].homes))

    def _lost(self, homes: int, measured: Sequence[Sums], sudden: bool) -> list[Sums]:
        """The demand of the homes that have just dropped out."""
        expected = [tier.sums for tier in self._filters]
        if not sudden:
            return [sums * (1 - homes / self.homes) for sums in expected]
        return [
            Sums(
                held_on=max(0.0, was.enabled - now.enabled),
                held_off=max(0.0, was.disabled - now.disabled),
            )
            for was, now in zip(expected, measured, strict=True)
        ]


class _Absent:
    """Homes that have gone silent. They still draw power, and their fail-safe restores the rest."""

    def __init__(self, tiers: int) -> None:
        self.homes = 0.0
        self.sums = [Sums()] * tiers

    def add(self, homes: int, sums: Sequence[Sums]) -> None:
        self.homes += homes
        self.sums = [
            old + Sums(held_on=new.enabled, held_off=new.disabled)
            for old, new in zip(self.sums, sums, strict=True)
        ]

    def remove(self, homes: float) -> None:
        if self.homes > 0:
            kept = max(0.0, 1 - homes / self.homes)
            self.homes *= kept
            self.sums = [sums * kept for sums in self.sums]

    def advance(self) -> None:
        if self.homes > 0:
            self.remove(self.homes / _FORGET_ROUNDS)
            back = [sums.held_off / _FAILSAFE_ROUNDS for sums in self.sums]
            self.sums = [
                Sums(held_on=sums.held_on + w, held_off=sums.held_off - w)
                for sums, w in zip(self.sums, back, strict=True)
            ]


def _chance(watts: float, p: float) -> float:
    """The variance, for each watt of device size, of what switches among `watts`."""
    return watts * p * (1 - p)
