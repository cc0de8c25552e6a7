"""Does jobs, and keeps the models that they need warm. Knows nothing of MPI."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from grid_scheduler.case import Case, Floats
from grid_scheduler.decomposition import jobs
from grid_scheduler.decomposition.dual import DualFunction
from grid_scheduler.decomposition.master import Master
from grid_scheduler.decomposition.recourse import Recourse
from grid_scheduler.decomposition.whole import Whole
from grid_scheduler.formulation.extensive import ExtensiveForm
from grid_scheduler.formulation.groups import split_groups
from grid_scheduler.formulation.limits import Limits
from grid_scheduler.formulation.model import Model
from grid_scheduler.program import Mask, Program
from grid_scheduler.schedule import Dispatch
from grid_scheduler.solvers import Search, Solver

NODES_A_STEP = 6
NODES_NEAR = 200
ROUNDING_SHARE = 0.1
"""The share of the gap that a dive may give away without trying."""


class Worker:
    def __init__(self, case: Case, solver: Solver, tell: Callable[[jobs.News], None]) -> None:
        self._case = case
        self._solver = solver
        self._tell = tell
        self._model = Model(case)
        self._wholes: dict[bool, Whole] = {}
        self._told: set[bytes] = set()

    def run(self, job: jobs.Job) -> jobs.Answer:
        match job:
            case jobs.Tangent():
                return jobs.Valued(self._recourse.cut(job.scenario, job.w))
            case jobs.Dual():
                return self._dual.value(job)
            case jobs.Evaluate(start=None):
                return self._recourse.rounded(job.scenario, job.w, job.allowance)
            case jobs.Evaluate():
                return self._polished(job)
            case jobs.Lead():
                return self._lead(job)
            case jobs.Guess():
                return jobs.Led(-np.inf, self._all_on())
            case jobs.Attack():
                self._attack(job)
                return None

    @cached_property
    def _recourse(self) -> Recourse:
        return Recourse(self._model, self._solver)

    @cached_property
    def _master(self) -> Master:
        return Master(self._model, self._solver)

    @cached_property
    def _dual(self) -> DualFunction:
        return DualFunction(self._model, self._solver)

    def _lead(self, job: jobs.Lead) -> jobs.Led:
        master = self._master
        master.learn(job.cuts)
        match job.step:
            case "relax":
                return jobs.Led(*master.relax())
            case "propose":
                return jobs.Led(-np.inf, master.propose(job.allowance, job.seed))
            case "branch":
                point = master.branch(NODES_A_STEP, job.cutoff)
                return (
                    jobs.Led(min(point.objective, job.cutoff), point.x)
                    if point
                    else jobs.Led(job.cutoff, None)
                )
            case "multipliers":
                return jobs.Led(-np.inf, master.multipliers())

    def _polished(self, job: jobs.Evaluate) -> Dispatch:
        assert job.start is not None
        model, scenario = self._model, self._case.scenarios[job.scenario]
        known = self._recourse.dispatch(job.scenario, job.w, job.start)
        program = model.program(scenario).with_fixed(np.flatnonzero(model.first_stage), job.w)
        program = program.with_rows(Limits(model, scenario).add(self._recourse.limits.held))
        start = np.full(len(program), np.nan)
        start[model.commitment.on] = model.units.by_group(job.start)
        gap = job.allowance / max(abs(known.cost), 1)
        x = self._solver.milp(program, Search(gap=gap, start=start)).x
        if x is None:
            return known
        on = split_groups(model.units, x[model.commitment.on])
        return self._recourse.dispatch(job.scenario, job.w, on)

    def _attack(self, job: jobs.Attack) -> None:
        if job.grouped not in self._wholes:
            model = self._model if job.grouped else Model(self._case, grouped=False)
            whole = self._wholes[job.grouped] = Whole(
                ExtensiveForm(model, self._case.scenarios), self._solver
            )
            self._bound = whole.relax()
            self._tell(jobs.Proven(self._bound))
        whole = self._wholes[job.grouped]
        if job.step == "round":
            self._offer(whole.rounded(ROUNDING_SHARE * job.gap * abs(self._bound), job.seed))
        elif job.step == "near":
            assert job.start is not None
            search = Search(gap=ROUNDING_SHARE * job.gap, nodes=NODES_NEAR)
            self._offer(whole.near(job.start, job.seed, search))
        else:
            search = Search(gap=job.gap, enough=self._tell_bound)
            self._tell_bound(whole.prove(job.start, search, self._offer), np.inf)

    def _tell_bound(self, bound: float, _: float) -> bool:
        if bound > self._bound:
            self._bound = bound
            self._tell(jobs.Proven(bound))
        return False

    def _offer(self, on: Mask) -> None:
        """Dispatches every scenario under its commitment in `on`, and sends the schedule."""
        if (key := np.packbits(on).tobytes()) not in self._told:
            self._told.add(key)
            w = self._first_stage(on[0])
            self._tell(
                jobs.Found(tuple(self._recourse.dispatch(s, w, its) for s, its in enumerate(on)))
            )

    def _first_stage(self, on: Mask) -> Floats:
        model = self._model
        running = model.units.by_group(on)[model.units.slow[:, 0]]
        columns = model.in_first_stage(model.slow_on)
        return self._whole_solution(
            model.first_stage_program().with_fixed(columns.ravel(), running.ravel())
        )

    def _all_on(self) -> Floats:
        """Every slow unit runs whenever it may."""
        model, first = self._model, self._model.first_stage_program()
        cost = np.zeros(len(first))
        columns = model.in_first_stage(model.slow_on).ravel()
        cost[columns] = -1
        most = self._whole_solution(replace(first, cost=cost))
        return self._whole_solution(first.with_fixed(columns, most[columns]))

    def _whole_solution(self, program: Program) -> Floats:
        return np.rint(self._solver.lp(program).solve().x) if len(program) else program.lower
