"""Whole modes, to the horizon's end, for the storage units that have a least rate.

While its later modes are fractions, such a unit counts on trickles that it cannot make, and is led
to a level from which no real rate keeps its limits.
"""

import numpy as np

from grid_scheduler.case.types import Floats
from grid_scheduler.formulation.constraints.storage import IDLE_MW, Stores
from grid_scheduler.solvers import Infeasible, Search, Solver
from grid_scheduler.solvers.program import ABSENT, Program, Rows, present, values

NEAR_ENOUGH = 0.5
"""The MILP's gap. Only the present step is kept, and all modes that keep the levels will do."""


class StorageModes:
    """A small MILP of those units' own rows. It speaks of the whole program's columns."""

    def __init__(self, stores: Stores, program: Program, solver: Solver) -> None:
        self._solver = solver
        which = (stores.least_mw > 0).any(axis=(0, 2))
        self.columns = stores.active[:, which]
        """[charge or discharge, unit, step]"""
        self._rates, self._least_mw = stores.rates[:, which], stores.least_mw[:, which]
        self._breach, self._first_level = stores.breach[:, which], stores.level[which, :1]
        self._own = own = np.zeros(len(program), bool)
        for family in (self.columns, self._rates, self._breach, stores.level[which]):
            own[present(family)] = True
        pattern = abs(program.rows.matrix)
        rows = program.rows.take((pattern @ own > 0) & (pattern @ ~own == 0))
        self._program = Program(
            program.cost[own],
            program.lower[own],
            program.upper[own],
            program.integer[own],
            Rows(rows.matrix[:, own], rows.lower, rows.upper),
        )

    def nearest(self, x: Floats, step: int) -> Floats | None:
        """The modes from `step` on that keep the levels and are most like the rates in `x`, above
        all in that step. None if no modes keep them."""
        own, program, ahead = self._own, self._program, self.columns[..., step:]
        lower, upper, cost = np.zeros((3, len(own) + 1))  # the last stands for absent columns
        lower[:-1][own], upper[:-1][own] = program.lower, program.upper
        # In a cycle the past rates alone leave the level open, and with it the level to return to.
        for family in (self.columns, self._rates, self._breach, self._first_level):
            lower[family[..., :step]] = upper[family[..., :step]] = values(x, family[..., :step])
        upper[self._breach[..., step:]] = 0
        wanted = values(x, self._rates) > np.maximum(self._least_mw / 2, IDLE_MW)
        cost[self.columns] = 1 - 2.0 * wanted
        cost[ahead[..., 0]] *= ahead.size
        cost[self.columns[..., :step]] = 0
        cost, lower, upper = (part[:-1][own] for part in (cost, lower, upper))
        offset = -float(cost[cost < 0].sum())  # so that it counts the modes that differ
        program = Program(cost, lower, upper, cost != 0, program.rows, offset)
        try:
            found = self._solver.milp(program, Search(gap=NEAR_ENOUGH)).x
        except Infeasible:
            return None
        if found is None:
            return None
        return np.where(ahead == ABSENT, 0, np.rint(found[(np.cumsum(own) - 1)[ahead]]))
