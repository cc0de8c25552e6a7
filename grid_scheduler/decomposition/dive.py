"""Rounds a relaxation to whole commitments by fixing a little and solving again."""

from typing import NamedTuple, Protocol

import numpy as np

from grid_scheduler.case import Floats
from grid_scheduler.formulation.model import Choices
from grid_scheduler.program import Indices
from grid_scheduler.solvers import Infeasible

WHOLE = 1e-5


class Point(NamedTuple):
    objective: float
    x: Floats


class Relaxation(Protocol):
    def bound(self, columns: Indices, lower: Floats, upper: Floats) -> None: ...

    def solve(self, cutoff: float = np.inf) -> Point: ...


class Run(NamedTuple):
    """Consecutive hours in which a unit is committed by the same fraction."""

    unit: int
    hours: slice
    value: float

    @property
    def fraction(self) -> float:
        return self.value % 1

    @property
    def length(self) -> int:
        return int(self.hours.stop - self.hours.start)


def fractional_runs(on: Floats) -> list[Run]:
    fractional = np.abs(on - np.rint(on)) > WHOLE
    runs: list[Run] = []
    for unit, hour in np.argwhere(fractional).tolist():
        last = runs[-1] if runs else None
        value = float(on[unit, hour])
        if (
            last
            and (last.unit, last.hours.stop) == (unit, hour)
            and abs(last.value - value) < WHOLE
        ):
            runs[-1] = last._replace(hours=slice(last.hours.start, hour + 1))
        else:
            runs.append(Run(unit, slice(hour, hour + 1), value))
    return runs


def weight(run: Run, size_mw: Floats) -> float:
    """How much is at stake in rounding the run."""
    doubt = min(run.fraction, 1 - run.fraction)
    return float(size_mw[run.unit] * np.sqrt(doubt * run.length))


def dive(
    relaxation: Relaxation,
    choices: Choices,
    allowance: float,
    random: np.random.Generator | None = None,
) -> Point:
    """A solution with whole commitments. The relaxation gets its bounds back afterwards.

    `allowance` is a rise of the objective that is not worth any effort. While what is left of it
    lasts, many runs are rounded at once. Otherwise the weightiest run is tried both ways.
    """
    columns = choices.columns
    lower, upper = choices.lower, choices.upper

    def attempt(bounds: tuple[Floats, Floats], cutoff: float) -> Point | None:
        relaxation.bound(columns.ravel(), bounds[0].ravel(), bounds[1].ravel())
        try:
            point = relaxation.solve(cutoff)
        except Infeasible:
            return None
        return point if point.objective <= cutoff else None

    def rounded(runs: list[Run], up: list[bool]) -> tuple[Floats, Floats]:
        low, high = lower.copy(), upper.copy()
        for run, upward in zip(runs, up, strict=True):
            if upward:
                low[run.unit, run.hours] = np.ceil(run.value)
            else:
                high[run.unit, run.hours] = np.floor(run.value)
        return low, high

    relaxation.bound(columns.ravel(), lower.ravel(), upper.ravel())
    point = relaxation.solve()
    limit = point.objective + allowance
    batch = 1 << 30
    while runs := fractional_runs(point.x[columns]):
        noise = random.lognormal(0, 0.7, len(runs)) if random else np.ones(len(runs))
        stakes = np.array([weight(run, choices.size_mw) for run in runs]) * noise
        order = np.argsort(-stakes)
        batch = min(batch, len(runs))
        spare = max(limit - point.objective, allowance / 4)
        cutoff = point.objective + spare * stakes[order[:batch]].sum() / stakes.sum()
        chosen = [runs[i] for i in order[:batch]]
        up = [run.fraction >= 0.5 or allowance == np.inf for run in chosen]
        bounds = rounded(chosen, up)
        found = attempt(bounds, cutoff if batch > 1 else _ANY)
        if found and found.objective <= cutoff:
            batch *= 2
        elif batch > 1:
            batch = max(batch // 4, 1)
            continue
        else:
            other = rounded(chosen, [not up[0]])
            if better := attempt(other, found.objective if found else _ANY):
                found, bounds = better, other
        if not found:
            raise Infeasible
        point, (lower, upper) = found, bounds
    relaxation.bound(columns.ravel(), choices.lower.ravel(), choices.upper.ravel())
    return point


_ANY = 1e19  # a cutoff that nothing reaches, and that says infeasibility is no surprise
