"""Sifting: an exact dispatch from an approximate one, by the simplex method on a few columns.

First come the columns near the margin. In steps where that leaves trouble, those that gain most at
the prices join them. The result keeps every row, but is only nearly optimal.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from grid_scheduler.case.types import Floats
from grid_scheduler.methods.first_order import parameters
from grid_scheduler.methods.first_order.hint import Hint
from grid_scheduler.solvers import ANY, Infeasible, LpSolution, MilpSolution, Search, Solver
from grid_scheduler.solvers.presolve import Reduction
from grid_scheduler.solvers.program import Indices, Mask, Matrix, Program, Rows

BROKEN = 1e-6


class Sifter:
    """A solver whose LPs follow its `hint`. They keep no basis, and give no reduced costs."""

    hint: Hint

    def __init__(self, solver: Solver) -> None:
        self.solver, self.halt = solver, solver.halt

    def lp(self, program: Program, *, restarts: bool = False) -> "SiftedLp":
        return SiftedLp(program, self)

    def milp(self, program: Program, search: Search) -> MilpSolution:
        return self.solver.milp(program, search)


class SiftedLp:
    def __init__(self, program: Program, sifter: Sifter) -> None:
        self._program, self._sifter = program, sifter
        self._own_rows = np.ones(len(program.rows), bool)
        """Those of single units: all that were not added later and have no slack. Only they may
        turn into bounds, which loses their duals."""
        self._fitted: tuple[Hint, Floats] | None = None
        self._row_step: Indices = np.empty(0, np.int64)
        """Of the rows that have been solved with the present hint."""
        self._x: Floats | None = None
        self._dual = np.zeros(len(program.rows))
        self._settled: Mask = np.zeros(0, bool)
        """The columns that are still held at their approximate values."""

    def set_costs(self, columns: Indices, cost: Floats) -> None:
        """The solution stands until a bound changes."""
        self._program = replace(self._program, cost=_with(self._program.cost, columns, cost))

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        old, self._x = self._program, None
        lower, upper = _with(old.lower, columns, lower), _with(old.upper, columns, upper)
        self._program = replace(old, lower=lower, upper=upper)

    def set_row_bounds(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        old, self._x = self._program.rows, None
        new = Rows(old.matrix, _with(old.lower, rows, lower), _with(old.upper, rows, upper))
        self._program = replace(self._program, rows=new)

    def add_rows(self, rows: Rows) -> None:
        self._program = self._program.with_rows(rows)
        self._own_rows = np.append(self._own_rows, np.zeros(len(rows), bool))
        self._dual = np.append(self._dual, np.zeros(len(rows)))

    def delete_rows(self, rows: Indices) -> None:
        kept = np.setdiff1d(np.arange(len(self._dual)), rows)
        self._program = replace(self._program, rows=self._program.rows.take(kept))
        self._own_rows, self._dual, self._x = self._own_rows[kept], self._dual[kept], None
        self._row_step = self._row_step[:0]

    def basis(self) -> object:
        return None

    def start_like(self, other: object, columns: Indices, rows: Indices, at_upper: Mask) -> None:
        """It starts from its hint."""

    def restore(self, basis: object) -> None:
        """Every solve after a change of bounds starts afresh."""

    def solve(self, cutoff: float = np.inf) -> LpSolution:
        hint = self._sifter.hint
        if not self._fitted or self._fitted[0] is not hint:
            self._own_rows &= abs(self._program.rows.matrix) @ hint.slack == 0
            self._fitted, self._x = (hint, hint.fitted(self._program, self._own_rows)), None
            self._settled, self._row_step = hint.settled.copy(), self._row_step[:0]
        added = self._program.rows.take(np.arange(len(self._row_step), len(self._dual)))
        self._row_step = np.append(self._row_step, hint.steps_of(added))
        try:
            x = self._sifted(hint, self._fitted[1])
        except Infeasible:
            whole = replace(self._program, cost=self._tied_cost())
            x, self._dual = self._solved(whole, self._own_rows, np.inf)
        self._x = x
        return LpSolution(self._program.objective(x), x, self._dual.copy(), np.zeros(len(x)))

    def _sifted(self, hint: Hint, fitted: Floats) -> Floats:
        program, rows = self._program, self._program.rows
        own, row_step = rows.take(self._own_rows), self._row_step
        # Storage levels and the like tie steps together by equations, which must hold exactly.
        timed = (hint.step >= 0) & ~_in_rows(own, np.isfinite(own.lower))
        # A unit that may yet start runs for hours, so then no step can be left as it is.
        committing = (program.integer & (program.lower < program.upper)).any()
        x, steps, before = fitted, hint.around(row_step), np.inf
        if self._x is not None:
            x, before = self._x, program.objective(self._x)
            steps = hint.around(row_step[_broken(rows, x)])
        untried, most = timed.copy(), parameters.ENTERING_A_STEP
        while steps.any():
            steps |= committing
            fixed = timed & (self._settled | ~steps[hint.step]) & ~hint.shortfall
            x, dual, missed = self._with_fixed(fixed, x, row_step >= 0)
            self._dual = np.where((row_step >= 0) & ~steps[row_step], self._dual, dual)
            cost = np.inf if missed.any() else program.objective(x)
            if cost < np.inf and abs(before - cost) <= parameters.WORTH_A_ROUND * abs(cost):
                break
            gain = self._gain(x) * timed
            troubled = np.append(row_step[missed], hint.strained(x, gain))
            wanted = untried & (gain > hint.margin) & np.isin(hint.step, troubled)
            entering = _best(wanted, gain, hint.step, most)
            if missed.any() and not entering.any():
                raise Infeasible
            untried &= ~entering
            # A ramp that has become a bound shows in no dual, so the unit's next steps enter too.
            self._settled &= ~(entering | _in_rows(own, abs(own.matrix) @ entering > 0))
            steps = hint.around(np.append(row_step[missed], hint.step[entering]))
            before, most = cost, 2 * most
        return x

    def _gain(self, x: Floats) -> Floats:
        """What moving each column by 1 would save, at the last duals."""
        program = self._program
        cost = program.cost - self._dual @ program.rows.matrix
        room = np.where(cost < 0, program.upper - x, x - program.lower)
        return np.asarray(np.abs(cost) * (room > BROKEN))

    def _with_fixed(self, fixed: Mask, values: Floats, soft: Mask) -> tuple[Floats, Floats, Mask]:
        """The optimum, every row's dual, and the `soft` rows that it misses. Their duals then show
        which columns could keep them."""
        whole = self._program
        free = ~fixed & (whole.lower < whole.upper)
        x = np.where(fixed, values, whole.lower) * ~free
        shift, matrix = whole.rows.matrix @ x, whole.rows.matrix[:, free]
        rows = Rows(matrix, whole.rows.lower - shift, whole.rows.upper - shift)
        live = soft | (np.diff(matrix.indptr) > 0) | _broken(rows, x[free])
        rows, own = rows.take(live), int(free.sum())
        each = sparse.eye_array(len(rows), format="csr")[:, soft[live]]
        ones = np.ones(2 * each.shape[1])
        softened = Program(
            np.append(
                self._tied_cost()[free], parameters.MISS_COST * max(whole.cost.max(), 1) * ones
            ),
            np.append(whole.lower[free], 0 * ones),
            np.append(whole.upper[free], np.inf * ones),
            np.append(whole.integer[free], ones < 0),
            replace(rows, matrix=Matrix(sparse.hstack([rows.matrix, each, -each], "csr"))),
        )
        dual, missed = np.zeros(len(live)), soft.copy()
        found, dual[live] = self._solved(softened, self._own_rows[live], ANY)
        x[free], missed[soft] = found[:own], found[own:].reshape(2, -1).sum(axis=0) > BROKEN
        return x, dual, missed

    def _tied_cost(self) -> Floats:
        return np.asarray(self._program.cost + parameters.TIE_BREAK * self._sifter.hint.slack)

    def _solved(self, program: Program, foldable: Mask, cutoff: float) -> tuple[Floats, Floats]:
        reduction = Reduction(program, foldable)
        x, dual = reduction.widened(reduction.program.lower), np.zeros(len(program.rows))
        if (_broken(program.rows, x) & ~reduction.rows).any():
            raise Infeasible  # by a row that the reduction has dropped
        solution = self._sifter.solver.lp(reduction.program).solve(cutoff)
        dual[reduction.rows] = solution.row_dual
        return reduction.widened(solution.x), dual


def _best(candidates: Mask, gain: Floats, step: Indices, most: int) -> Mask:
    """The `most` candidates of each step with the highest gain."""
    order = np.flatnonzero(candidates)[np.lexsort((-gain[candidates], step[candidates]))]
    rank = np.arange(len(order)) - np.searchsorted(step[order], step[order])
    return np.bincount(order[rank < most], minlength=len(gain)) > 0


def _broken(rows: Rows, x: Floats) -> Mask:
    used = rows.matrix @ x
    return np.asarray((used < rows.lower - BROKEN) | (used > rows.upper + BROKEN))


def _in_rows(rows: Rows, which: Mask) -> Mask:
    return np.bincount(rows.matrix[which].indices, minlength=rows.matrix.shape[1]) > 0


def _with(array: Floats, places: Indices, new: Floats) -> Floats:
    changed = array.copy()
    changed[places] = new
    return changed
