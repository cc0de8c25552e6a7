"""The second stage: a scenario's cost and dispatch under a given commitment of the slow units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grid_scheduler.case.types import Floats
from grid_scheduler.formulation.groups import split_groups
from grid_scheduler.formulation.lazy_limits import Limits
from grid_scheduler.formulation.model import Choices, Model
from grid_scheduler.formulation.reading import read_dispatch
from grid_scheduler.formulation.stages import Stages
from grid_scheduler.methods.search.dive import Point, dive
from grid_scheduler.schedule import Dispatch
from grid_scheduler.solvers import Infeasible, Search, Solver
from grid_scheduler.solvers.program import Indices, Mask, Matrix, Program, Rows, present, values

TIE_BREAK = 1e-5
ROUNDING_MW = 1e-4
"""The most by which the master's tolerance moves a row. A cut from wider rows is still valid."""
MODES = Search(gap=1e-7, nodes=500)


class Cut(NamedTuple):
    """For every first stage w, the scenario's second stage costs at least level + slope · w.

    In the terms of the dual: with multipliers −slope on its copy of w, it costs at least `level`.
    """

    scenario: int
    level: float
    slope: Floats


class Recourse:
    """One warm LP for all scenarios, with a basis kept for each.

    The first stage is no part of the LP: it only moves bounds, which halves the rows.
    """

    def __init__(self, model: Model, solver: Solver) -> None:
        self._model = model
        self._solver = solver
        self._first, self._second = model.first_stage, ~model.first_stage
        self._place = np.cumsum(self._second) - 1
        self._scenario = 0
        self._bases: dict[int, object] = {}
        self.limits = Limits(model, model.case.scenarios[0])
        self.program = program = model.program(model.case.scenarios[0])

        rows, stages = program.rows, Stages(program, self._first)
        self._capped, self._cap, self._kept = stages.capped, stages.cap, stages.kept
        self._given = stages.given[self._kept]
        self._lower, self._upper = program.lower[self._second], program.upper[self._second]
        self._lp = solver.lp(
            Program(
                program.cost[self._second],
                self._lower,
                self._upper,
                program.integer[self._second],
                Rows(stages.own[self._kept], rows.lower[self._kept], rows.upper[self._kept]),
            ),
            restarts=len(model.case.scenarios) > 1,
        )
        self._w = program.lower[self._first]

    def cut(self, scenario: int, w: Floats) -> Cut:
        """The Benders cut at `w`, from the scenario's LP with the fast units relaxed."""
        self._turn_to(scenario, w)
        try:
            self.solve()
        except Infeasible:  # `w` keeps its own rows only within the master's tolerance
            self._set_row_bounds(ROUNDING_MW)
            self.solve()
        self._bases[scenario] = self._lp.basis()
        last = self._last
        slope = np.minimum(last.reduced_cost[self._capped], 0) @ self._cap
        slope -= last.row_dual @ self._given
        return Cut(scenario, last.objective - float(slope @ w), slope)

    def rounded(
        self, scenario: int, w: Floats, allowance: float, within: Choices | None = None
    ) -> Dispatch:
        """A dispatch under an integer `w`, with the fast units committed by a dive."""
        model = self._model
        self._turn_to(scenario, w)
        x = dive(self, within or model.choices(slow=False), allowance).x
        return self.dispatch(scenario, w, split_groups(model.units, x[model.commitment.on]))

    def dispatch(self, scenario: int, w: Floats, on: Mask) -> Dispatch:
        """The best dispatch, with its prices, when the thermal units are committed as in `on`."""
        model, units = self._model, self._model.units
        fast = ~units.slow[:, 0]
        self._turn_to(scenario, w)
        running = units.by_group(on)[fast].ravel()
        self.bound(model.fast_on.ravel(), running, running)
        if units.cyclic:  # a group's units may start more often than its count rises
            starts = units.by_group(on & ~np.roll(on, 1, axis=1))[fast].ravel()
            self.bound(model.commitment.start[fast].ravel(), starts, starts)
        x = self.solve().x
        if model.storage.modes.size:
            x = self._with_whole_modes(scenario, x)
        prices, reserve_prices = self._prices(), self._reserve_prices()
        if model.case.lines and not model.case.spill_cost_per_mwh and x[present(model.spill)].any():
            x = self._least_spill()
        found = read_dispatch(model, model.case.scenarios[scenario], self.program, x, on, prices)
        return replace(found, reserve_price_per_mwh=reserve_prices)

    def hold(self, limits: Indices) -> None:
        """Adds limits before they break."""
        self._add(self.limits.add(limits))

    def lack_mw(self) -> Floats:
        """The most load shed plus reserve missing in each hour of the last solve."""
        model, x = self._model, np.zeros(len(self.program))
        x[self._second] = self._last.x
        lack_mw = values(x, model.shed).sum(axis=0) + values(x, model.reserves.shortfall).sum(
            axis=0
        )
        return np.asarray(lack_mw.reshape(model.case.hours, -1).max(axis=1))

    def bound(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        place = self._place[columns]
        new_lower, new_upper = self._lower.copy(), self._upper.copy()
        new_lower[place], new_upper[place] = lower, upper
        self._set_bounds(new_lower, new_upper)

    def price(self, columns: Indices, cost: Floats) -> None:
        """Gives second-stage columns other costs."""
        costs = self.program.cost.copy()
        costs[columns] = cost
        self.program = replace(self.program, cost=costs)
        self._lp.set_costs(self._place[columns], cost)

    def solve(self, cutoff: float = np.inf) -> Point:
        x = np.zeros(len(self.program))
        x[self._first] = self._w
        while True:
            self._last = self._lp.solve(cutoff)
            x[self._second] = self._last.x
            rows = self.limits.broken(x)
            if rows is None:
                return Point(self._last.objective, x)
            self._add(rows)

    def _with_whole_modes(self, scenario: int, x: Floats) -> Floats:
        """Fixes whether each storage unit charges or discharges: by a MILP, if `x` leaves doubt."""
        model, columns = self._model, self._model.storage.modes
        if (modes := model.storage.modes_in(x)) is not None:
            self.bound(columns, modes, modes)
            return self.solve().x
        lower, upper = x.copy(), x.copy()
        lower[self._second], upper[self._second] = self._lower, self._upper
        program = replace(self.program, lower=lower, upper=upper)
        idle = np.full(len(x), np.nan)
        idle[columns] = 0
        while True:
            held = self.limits.held
            limited = program.with_rows(Limits(model, model.case.scenarios[scenario]).add(held))
            found = self._solver.milp(limited, replace(MODES, start=idle)).x
            modes = np.rint((idle if found is None else found)[columns])
            self.bound(columns, modes, modes)
            x = self.solve().x
            if len(self.limits.held) == len(held):
                return x

    def _least_spill(self) -> Floats:
        """Free spill lets surplus wind cross the grid for nothing. Among equals, it does not."""
        spill = self._place[present(self._model.spill)]
        self._lp.set_costs(spill, np.full(len(spill), TIE_BREAK))
        x = self.solve().x
        self._lp.set_costs(spill, np.zeros(len(spill)))
        return x

    def _add(self, rows: Rows) -> None:
        given = rows.matrix[:, self._first]
        lower, upper = _shifted(rows.lower, rows.upper, given @ self._w)
        self._lp.add_rows(Rows(rows.matrix[:, self._second], lower, upper))
        self._given = Matrix(sparse.vstack([self._given, given], "csr"))

    def _turn_to(self, scenario: int, w: Floats) -> None:
        if scenario != self._scenario:
            self._scenario = scenario
            data = self._model.case.scenarios[scenario]
            self.program = self._model.program(data)
            self.limits.turn_to(data)
            if scenario in self._bases:
                self._lp.restore(self._bases[scenario])
        self._w = w
        upper = self.program.upper[self._second]
        upper[self._capped] = np.maximum(self._cap @ w, 0)
        self._set_bounds(self.program.lower[self._second], upper)
        self._set_row_bounds(0.0)

    def _set_row_bounds(self, wider_mw: float) -> None:
        rows, (held_lower, held_upper) = self.program.rows, self.limits.bounds(self.limits.held)
        lower, upper = _shifted(
            np.concatenate([rows.lower[self._kept], held_lower]),
            np.concatenate([rows.upper[self._kept], held_upper]),
            self._given @ self._w,
        )
        self._lp.set_row_bounds(np.arange(len(lower)), lower - wider_mw, upper + wider_mw)

    def _set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        self._lp.set_bounds(changed, lower[changed], upper[changed])
        self._lower, self._upper = lower, upper

    def _prices(self) -> Floats:
        model = self._model
        congestion = self.limits.bus_prices(self._last.row_dual[int(self._kept.sum()) :])
        return (model.energy_prices(self._own_duals()) + congestion) / model.case.weight_h

    def _reserve_prices(self) -> Floats:
        """A sifted LP's duals may pass what a shortfall costs."""
        case = self._model.case
        price = self._model.reserve_prices(self._own_duals()) / case.weight_h
        return np.clip(price, 0, case.by_step(map(case.shortfall_cost_per_mwh, case.reserves)))

    def _own_duals(self) -> Floats:
        """For each row of the scenario's program."""
        dual = np.zeros(len(self._kept))
        dual[self._kept] = self._last.row_dual[: int(self._kept.sum())]
        return dual


def _shifted(lower: Floats, upper: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """The master's tolerance must not turn "at most 0" into "less than 0"."""
    lower, upper = lower - shift, upper - shift
    upper[(lower == -np.inf) & (upper < 0) & (upper > -ROUNDING_MW)] = 0
    return lower, upper
