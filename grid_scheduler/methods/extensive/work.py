"""One worker's extensive form: dives, branching, searches near the incumbent, and the proof."""

import contextlib
from collections.abc import Callable
from functools import cached_property

import numpy as np

from grid_scheduler.case.types import Floats
from grid_scheduler.formulation.extensive import ExtensiveForm
from grid_scheduler.formulation.first_stage import all_on, first_stage_of
from grid_scheduler.formulation.model import Choices, Model
from grid_scheduler.methods.extensive import parameters
from grid_scheduler.methods.interface import Found, News, Proven
from grid_scheduler.methods.search.branch_and_bound import Tree
from grid_scheduler.methods.search.dive import INTEGRALITY, Relaxation, dive
from grid_scheduler.methods.search.lazy_relaxation import LazyRelaxation
from grid_scheduler.methods.search.neighbourhood import free_columns, neighbourhood, search_from
from grid_scheduler.methods.search.parameters import STRONG_BRANCHING_PROBES
from grid_scheduler.methods.search.recourse import Recourse
from grid_scheduler.methods.search.restricted import RestrictedLp, columns_of_units
from grid_scheduler.solvers import Infeasible, Search, Solver
from grid_scheduler.solvers.presolve import Reduction
from grid_scheduler.solvers.program import Mask, Program, Rows, present


class ExtensiveWork:
    """Tells each bound that it proves and each schedule that it finds."""

    def __init__(
        self, model: Model, solver: Solver, recourse: Recourse, tell: Callable[[News], None]
    ) -> None:
        self._model = model
        self._solver = solver
        self._recourse = recourse
        self._tell = tell
        self._bound = -np.inf
        self._offered: set[bytes] = set()
        self._added: list[Rows] = []
        self._guide: Floats
        """The solution of the LP relaxation, or of a later node."""
        self._node: Floats
        """That of this worker's best open node."""
        self._only_cuts = True
        self._moved: Mask
        """The columns in which any later solution has differed from the guide."""

    def all_on(self) -> None:
        w, count = all_on(self._model), len(self._model.case.scenarios)
        dispatches = tuple(self._recourse.rounded(s, w, np.inf) for s in range(count))
        self._tell(Found(dispatches, makeshift=True))

    def relax_and_dive(self, gap: float, seed: int) -> None:
        form = self._form
        relaxation = LazyRelaxation(self._solver, self._program(), form.broken)
        bound, root = relaxation.solve()
        self._tell_bound(bound)
        self._guide = self._node = root
        self._moved = np.zeros(len(root), bool)
        self._added += relaxation.added
        relaxation.added.clear()
        is_quick = len(form.program) <= parameters.QUICK_COLUMNS
        probes = STRONG_BRANCHING_PROBES if is_quick else 1
        self._grown = relaxation, Tree(form.choices(), probes, tightens=False)
        if not self._dive_near(root, gap, seed) or is_quick:
            self._offer(form.commitments(self._dive(relaxation, form.choices(), gap, seed)))
            self._added += relaxation.added

    def branch(self, gap: float) -> Floats | None:
        """Cuts off the best open node's solution, and once that alone gains little, splits a few
        nodes on the warm LP. Returns the best open one's solution."""
        relaxation, tree = self._grown
        relaxation.added.clear()
        if cuts := self._form.cuts(self._node):
            relaxation.add(cuts)
        self._only_cuts &= cuts is not None
        point = tree.grow(relaxation, 0 if self._only_cuts else parameters.NODES_A_STEP, np.inf)
        self._added += relaxation.added
        if point is None:
            return None
        gain = point.objective - self._bound
        self._only_cuts &= gain > parameters.CUTS_GAIN * gap * abs(point.objective)
        self._tell_bound(point.objective)
        self._node = point.x
        return point.x

    def follow(self, x: Floats, gap: float, seed: int) -> None:
        """Dives from a node's solution, and takes it as the guide of later searches."""
        self._note(x)
        self._guide = x
        self._dive_near(x, gap, seed)

    def _dive_near(self, x: Floats, gap: float, seed: int) -> bool:
        """Dives with only the units free that `x` leaves fractional. False if that leaves no
        integer solution."""
        model, form = self._model, self._form
        on = x[form.columns[:, model.commitment.on]]
        settled = np.flatnonzero(np.abs(on - np.rint(on)).max(axis=(0, 2)) <= INTEGRALITY)
        fixed = form.columns[:, columns_of_units(model, settled)].ravel()
        if model.case.lines:  # these are most of the entries in a line's limit
            slacks = form.columns[:, np.append(present(model.shed), present(model.spill))]
            fixed = np.append(fixed, slacks[x[slacks] <= 0])
        program = form.program.with_fixed(fixed, x[fixed])
        reduction = Reduction(program, np.ones(len(program.rows), bool))
        restricted = RestrictedLp(self._solver, reduction, self._added, self._note)
        try:
            found = self._dive(restricted, form.choices(), gap, seed)
        except Infeasible:
            return False
        self._offer(form.commitments(found))
        return True

    def _dive(self, relaxation: Relaxation, choices: Choices, gap: float, seed: int) -> Floats:
        random = np.random.default_rng(seed) if seed else None
        return dive(
            relaxation, choices, parameters.HEURISTIC_ALLOWANCE * gap * abs(self._bound), random
        ).x

    def improve(self, gap: float, commitments: Mask, seed: int) -> None:
        """A MILP in which only a few columns may leave the incumbent. They are among those that
        any LP has moved, and those of a few units drawn at random."""
        model, form, random = self._model, self._form, np.random.default_rng(seed)
        x, w = np.zeros(len(form.program)), first_stage_of(model, commitments[0])
        for scenario, (to, on) in enumerate(zip(form.columns, commitments, strict=True)):
            self._recourse.dispatch(scenario, w, on)
            x[to] = self._recourse.solve().x
        self._note(x)
        doubt = np.asarray(self._moved[form.columns].any(axis=0))
        doubt[model.commitment.on[random.choice(len(model.units), parameters.RANDOM_UNITS)]] = True
        to = random.choice(form.columns)
        doubt, on = neighbourhood(model, doubt, self._guide[to], x[to], seed)
        screened = np.zeros(len(doubt), bool)
        for columns in (model.segments, model.reserves.columns, model.shed, model.spill):
            screened[present(columns)] = True
        free = np.ones(len(x), bool)
        for to in form.columns:
            free[to] = free_columns(model, doubt | ~screened, on, x[to])
        program = self._program().with_fixed(np.flatnonzero(~free), x[~free])
        reduction = Reduction(program, np.ones(len(program.rows), bool))
        search = search_from(x[reduction.columns], gap)
        with contextlib.suppress(Infeasible):
            if (found := self._solver.milp(reduction.program, search).x) is not None:
                self._offer_and_hold(reduction.widened(found))

    def _note(self, x: Floats) -> None:
        self._moved |= np.abs(x - self._guide) > INTEGRALITY

    def prove(self, gap: float, commitments: Mask | None) -> None:
        """Branch and bound on the extensive form, again as long as its answer breaks a limit."""
        form = self._form
        search = Search(
            gap=gap,
            start=None if commitments is None else form.start(commitments),
            proven=self._tell_bound,
            found=lambda x: self._offer(form.commitments(x)),
        )
        while True:
            solution = self._solver.milp(self._program(), search)
            self._tell_bound(solution.bound)
            if not self._offer_and_hold(solution.x):
                return

    @cached_property
    def _form(self) -> ExtensiveForm:
        return ExtensiveForm(self._model, self._model.case.scenarios)

    def _program(self) -> Program:
        program = self._form.program
        return program.with_rows(Rows.joined(self._added)) if self._added else program

    def _tell_bound(self, bound: float) -> None:
        if bound > self._bound:
            self._bound = bound
            self._tell(Proven(bound))

    def _offer_and_hold(self, x: Floats | None) -> bool:
        """Whether `x` broke a limit, which the program holds from now on."""
        if x is None:
            return False
        self._offer(self._form.commitments(x))
        if rows := self._form.broken(x):
            self._added.append(rows)
        return rows is not None

    def _offer(self, on: Mask) -> None:
        """Dispatches every scenario under its commitment."""
        if (key := np.packbits(on).tobytes()) not in self._offered:
            w = first_stage_of(self._model, on[0])
            dispatches = [self._recourse.dispatch(s, w, its_on) for s, its_on in enumerate(on)]
            self._tell(Found(tuple(dispatches)))
            self._offered.add(key)
