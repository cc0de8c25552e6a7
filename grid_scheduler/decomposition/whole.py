"""Work on the extensive form as one program: rounding it, searching near a schedule, proving."""

from collections.abc import Callable

import numpy as np

from grid_scheduler.case import Floats
from grid_scheduler.decomposition.dive import dive
from grid_scheduler.decomposition.relaxation import LazyRelaxation
from grid_scheduler.formulation.extensive import ExtensiveForm
from grid_scheduler.program import Mask, Program, Rows
from grid_scheduler.solvers import Search, Solver


class Whole:
    def __init__(self, form: ExtensiveForm, solver: Solver) -> None:
        self._form = form
        self._solver = solver
        self._relaxation = LazyRelaxation(solver, form.program, form.broken)
        self._root: Floats | None = None

    def relax(self) -> float:
        """The bound with every commitment relaxed."""
        bound, self._root = self._relaxation.solve()
        return bound

    def rounded(self, allowance: float, seed: int) -> Mask:
        random = np.random.default_rng(seed) if seed else None
        point = dive(self._relaxation, self._form.choices(), allowance, random)
        return self._form.commitments(point.x)

    def near(self, on: Mask, seed: int, search: Search) -> Mask:
        """The best that a search finds when it may change only the commitments on which `on` and
        the relaxation differ, the hours next to those, and a few units drawn at random."""
        form, random = self._form, np.random.default_rng(seed)
        assert self._root is not None
        start = form.start(on)
        columns = np.unique(
            form.columns[:, form.model.commitment.on].reshape(-1, on.shape[-1]), axis=0
        )
        differs = np.abs(self._root[columns] - start[columns]) > 0.01
        free = differs | np.roll(differs, 1, axis=1) | np.roll(differs, -1, axis=1)
        free[random.choice(len(free), min(len(free), 3 + seed % 8), replace=False)] = True
        program = self._program().with_fixed(columns[~free], start[columns[~free]])
        found = self._solver.milp(program, search.starting(start)).x
        if found is None:
            return on
        self._hold(found)
        return form.commitments(found)

    def prove(self, on: Mask | None, search: Search, offer: Callable[[Mask], None]) -> float:
        """Branch and bound on the whole program, again as long as its answer breaks a limit."""
        start = None if on is None else self._form.start(on)
        search = search.starting(start, lambda x: offer(self._form.commitments(x)))
        while True:
            solution = self._solver.milp(self._program(), search)
            if solution.x is not None:
                offer(self._form.commitments(solution.x))
            if solution.x is None or not self._hold(solution.x):
                return solution.bound
            search.enough(solution.bound, np.inf)

    def _program(self) -> Program:
        program = self._form.program
        return (
            program.with_rows(Rows.joined(self._relaxation.added))
            if self._relaxation.added
            else program
        )

    def _hold(self, x: Floats) -> bool:
        if rows := self._form.broken(x):
            self._relaxation.add(rows)
        return rows is not None
