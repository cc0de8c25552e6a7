"""Mixed-integer rounding (MIR) cuts on spinning reserve, over windows of hours.

Where few units run, the LP meets an area's requirement with a fraction of one more. No row of one
step can forbid that, since a unit that ramps down may give more reserve. But it cannot ramp down
for long. Summed over a window of n steps, its ramp rows leave

    mean r ≤ (RU / m) y + (q_before + Σ (SU − RU)⁺ v) / (n m)

where y, the most that is committed in the window, is whole and at most u_first + Σ v. So the mean
requirement is a knapsack in y, which is rounded as in Marchand and Wolsey (2001).
"""

import math
from typing import NamedTuple

import numpy as np

from grid_scheduler.case.types import Floats, Scenario
from grid_scheduler.formulation.model import Model
from grid_scheduler.solvers.program import (
    ABSENT,
    Builder,
    Indices,
    Mask,
    Rows,
    Term,
    scaled,
    values,
)

WINDOWS_H = ((1, 2, 3), (5, 8, 12))
"""From each hour on, the deepest cut of the short windows is taken, and that of the long ones."""
WHOLE = 1e-3
LEAST_FRACTION = 0.005
"""A cut divides by the fraction of a unit that is left over."""
LEAST_DEPTH = 0.02
"""In units."""


class _Cut(NamedTuple):
    depth: float
    terms: list[Term]
    """Their sum is at least 1."""


def reserve_cuts(model: Model, scenario: Scenario, x: Floats) -> Rows | None:
    """Rows that `x` breaks, and that every solution with whole commitments keeps."""
    case, units, builder = model.case, model.units, Builder()
    areas = [case.buses[bus].area for bus in units.bus]
    for k, product in enumerate(case.reserves):
        if product.offline or case.reserves_share_room:
            continue
        gives = [u.may_give(product, area) for u, area in zip(units.thermals, areas, strict=True)]
        givers = np.flatnonzero(np.logical_and(gives, units.span_mw[:, 0] > 0))
        for first, kind in np.ndindex(units.hours, len(WINDOWS_H)):
            room_h = units.hours - first * (not units.cyclic)
            windows = ((first + np.arange(h)) % units.hours for h in WINDOWS_H[kind] if h <= room_h)
            cuts = [
                cut
                for hours in windows
                for cut in _Knapsack(model, scenario, k, givers, hours, x).cuts()
            ]
            if cuts:
                builder.rows(np.ones((), bool), max(cuts, key=lambda cut: cut.depth).terms)
    if not builder.height:
        return None
    return Rows(builder.matrix(len(x)), np.ones(builder.height), np.full(builder.height, np.inf))


class _Knapsack:
    """Product k's requirement in a window. The arrays' last axis is that of the `givers`."""

    def __init__(
        self, model: Model, scenario: Scenario, k: int, givers: Indices, hours: Indices, x: Floats
    ) -> None:
        units, commitment, reserves = model.units, model.commitment, model.reserves
        per_hour = units.steps_per_hour
        steps = (hours[:, None] * per_hour + np.arange(per_hour)).ravel()
        pace = model.case.step_minutes / model.case.reserves[k].delivery_minutes
        self._x, self._steps = x, len(steps)
        counted = reserves.counts_towards[k]
        self._need_mw = float(scenario.reserve_mw[counted][:, steps].mean(axis=1).sum())
        self._shortfall = reserves.shortfall[counted][:, steps]
        self._reserve = reserves.columns[k, givers][:, steps].T
        self._has_columns = (self._reserve != ABSENT).all(axis=0)
        on, starts = commitment.on[givers][:, hours].T, commitment.start[givers][:, hours].T
        self._on, self._y = x[on], np.vstack([on[0], starts[1:]])
        self._count, self._span_mw = units.count[givers, 0], units.span_mw[givers, 0]
        self._ramp_mw = np.minimum(units.ramp_up_mw[givers, 0] / pace, self._span_mw)
        has_before = units.cyclic or steps[0] > 0
        self._ramps = self._has_columns & (self._ramp_mw < self._span_mw) & has_before
        first_mw = np.minimum(units.first_step_mw[givers, 0], self._span_mw * max(pace, 1))
        jump_mw = np.maximum(first_mw - units.ramp_up_mw[givers, 0], 0)
        self._beyond_ramp: list[Term] = [
            (1 / pace / len(steps), model.segments[:, givers, steps[0] - 1]),
            (jump_mw / pace / len(steps), starts),
        ]

    def cuts(self) -> list[_Cut]:
        """Each fractional unit's size is tried as the divisor. The units that run throughout are
        rounded like the others, and then taken as constant."""
        is_fractional = (np.abs(self._on - np.rint(self._on)) > WHOLE).any(axis=0)
        runs = (self._on > self._count - WHOLE).all(axis=0)
        tries = (
            self._rounded(float(divisor_mw), constant)
            for divisor_mw in np.unique(
                np.where(self._ramps, self._ramp_mw, self._span_mw)[is_fractional]
            )
            for constant in (np.zeros_like(runs), runs)[: 1 + runs.any()]
            if divisor_mw > 0
        )
        return [cut for cut in tries if cut and cut.depth > LEAST_DEPTH]

    def _rounded(self, divisor_mw: float, constant: Mask) -> _Cut | None:
        x, ramp_mw, span_mw = self._x, self._ramp_mw, self._span_mw
        beyond_mw = np.where(self._ramps, _by_unit(self._beyond_ramp, x), np.inf)
        by_ramp = ramp_mw * self._count + beyond_mw < span_mw * self._count
        constant_mw = (np.where(by_ramp, ramp_mw, span_mw) * self._count)[constant].sum()
        whole, fraction = divmod((self._need_mw - constant_mw) / divisor_mw, 1)
        if whole < 0 or not LEAST_FRACTION < fraction < 1 - LEAST_FRACTION:
            return None
        least, per_mw = math.floor(whole) + 1, 1 / (divisor_mw * fraction)
        wholes, fractions = np.divmod([ramp_mw / divisor_mw, span_mw / divisor_mw], 1)
        of_ramp, of_span = np.minimum(wholes + np.minimum(fractions / fraction, 1), least)

        # Each unit enters by its ramp, by its capacity or by its reserve itself: the least in `x`.
        y = x[self._y].sum(axis=0)
        given_mw = np.where(self._has_columns, values(x, self._reserve).mean(axis=0), np.inf)
        ways = np.argmin([of_ramp * y + per_mw * beyond_mw, of_span * y, per_mw * given_mw], axis=0)
        ramp, span, itself = (ways == np.arange(3)[:, None]) & ~constant
        terms: list[Term] = [
            (ramp * of_ramp + span * of_span, self._y),
            *scaled(per_mw * (ramp | (constant & by_ramp)), self._beyond_ramp),
            (itself * per_mw / self._steps, self._reserve),
        ]
        shortfall = per_mw / self._steps, self._shortfall
        depth = least - _by_unit(terms, x).sum() - _by_unit([shortfall], x).sum()
        return _Cut(float(depth), scaled(1 / least, [*terms, shortfall]))


def _by_unit(terms: list[Term], x: Floats) -> Floats:
    return np.asarray(sum(np.multiply(a, values(x, j)).sum(axis=0) for a, j in terms))
