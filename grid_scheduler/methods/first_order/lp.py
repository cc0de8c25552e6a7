"""The LP relaxation of some scenarios' extensive form, solved a little further on each call."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from grid_scheduler.case.types import Floats, Scenario
from grid_scheduler.formulation.extensive import ExtensiveForm
from grid_scheduler.formulation.model import Model
from grid_scheduler.methods.first_order import halpern, parameters, scaling
from grid_scheduler.methods.first_order.bound import Prover
from grid_scheduler.methods.first_order.watched_limits import WatchedLimits
from grid_scheduler.methods.first_order.working_set import Scales, WorkingSet
from grid_scheduler.solvers import Halt
from grid_scheduler.solvers.program import Indices, Mask, Program, present


class FirstOrderLp:
    """`x` and `dual` are in the program's own units. The duals of its rows come first."""

    def __init__(self, model: Model, scenarios: Sequence[Scenario], halt: Halt) -> None:
        self.form = form = ExtensiveForm(model, scenarios)
        self._halt = halt
        program = form.program
        is_tally = np.zeros(len(program))
        is_tally[form.columns[:, model.commitment.tally]] = 1
        self._kept = program.rows.matrix @ is_tally == 0  # tallies restrict nothing
        self.rows = rows = program.rows.take(self._kept)
        self._watch = WatchedLimits(form)

        steps = np.zeros(len(program))
        for scenario, columns in zip(scenarios, form.columns, strict=True):
            likely = np.where(model.first_stage, 1, scenario.probability)
            steps[columns] = scaling.column_steps(model, model.program(scenario)) / likely
        self._column_scale = np.sqrt(steps)
        self._own_scale = scaling.row_scales(rows.matrix, self._column_scale)
        self._whole = self._program = replace(program, rows=rows)
        penalties = np.append(present(model.shed), present(model.overload))
        self._penalties = form.columns[:, penalties].ravel()
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.x, self.dual = program.lower.copy(), self._first_duals()
        self.iterations = 0
        self._weight = parameters.FIRST_PRIMAL_WEIGHT
        self._working: WorkingSet | None = None
        self._step = 0.0
        self._hold(np.empty(0, np.int64))

    @property
    def objective(self) -> float:
        """No bound of any kind, since `x` only nearly keeps the rows."""
        return self.form.program.objective(self.x)

    def bound(self) -> float:
        """Proven, for the program as it was built."""
        return self._prover.bound(self.dual)

    def advance(self, iterations: int) -> None:
        end = self.iterations + iterations
        while self.iterations < end:
            program = replace(self._program, lower=self.lower, upper=self.upper)
            working = self._working_set(program)
            saddle, start = working.saddle(program), working.narrowed(self.x, self.dual)
            most = max(int(parameters.EPOCH_SHARE * self.iterations), parameters.SHORTEST_EPOCH)
            most = min(most, end - self.iterations)
            x, y, taken = halpern.epoch(saddle, start, self._step, self._weight, most, self._halt)
            self.iterations += taken
            moved = np.linalg.norm(x - start[0]), np.linalg.norm(y - start[1])
            if min(moved) > 0:
                self._weight = float(np.sqrt(self._weight * np.clip(moved[1] / moved[0], 0.1, 1e5)))
            self.x, self.dual = working.widened(x, y)
            self.x = np.clip(self.x, self.lower, self.upper)
            if self.iterations > 2 * parameters.SHORTEST_EPOCH and len(
                kinds := self._watch.broken(self.x)
            ):
                self._hold(kinds)

    def reduced_costs(self, *, but: Mask) -> Floats:
        """With the duals of `but`, among `rows`, taken as 0."""
        own, flows = np.split(self.dual, [len(self.rows)])
        worth = (own * ~but) @ self.rows.matrix + self._watch.prices(flows)
        return np.asarray(self.form.program.cost - worth)

    @contextlib.contextmanager
    def rounding(self) -> Iterator["FirstOrderLp"]:
        """Within the block `lower` and `upper` may be changed, and after it all is as before.
        Meanwhile a little more reserve is held, and spill costs a little."""
        form, model, program = self.form, self.form.model, self.form.program
        x, dual, weight = self.x, self.dual, self._weight
        cost, row_lower = program.cost.copy(), program.rows.lower.copy()
        for s, scenario in enumerate(form.scenarios):
            price = scenario.probability * scaling.usual_price(model)
            cost[form.columns[s][present(model.spill)]] += parameters.SPILL_COST * price
            held_mw = model.reserves.counts_towards @ scenario.reserve_mw
            row_lower[form.rows[s][model.reserves.rows]] += parameters.SPARE_RESERVE * held_mw
        rows = replace(self.rows, lower=row_lower[self._kept])
        self._program, self._working = replace(program, cost=cost, rows=rows), None
        try:
            yield self
        finally:
            self._program, self._working = self._whole, None
            self.lower, self.upper = program.lower.copy(), program.upper.copy()
            self.x, self._weight = x, weight
            self.dual = np.append(dual, np.zeros(len(self.dual) - len(dual)))

    def bus_prices(self) -> Floats:
        """What one more MW costs for a step at each [bus, step] of the first scenario."""
        form, watch = self.form, self._watch
        dual = np.zeros(len(self._kept))
        dual[self._kept] = self.dual[: len(self.rows)]
        flows = self.dual[len(self.rows) :].reshape(-1, len(form.scenarios), form.model.case.steps)
        return np.asarray(
            form.model.energy_prices(dual[form.rows[0]]) + watch.factors.T @ flows[:, 0]
        )

    def follow(self, other: "FirstOrderLp", nearest: Indices) -> None:
        """Starts each scenario where the one that `nearest` names in `other` has got to."""
        self._hold(np.setdiff1d(other._watch.kinds, self._watch.kinds))
        form, theirs = self.form, other.form
        ratio = np.array([s.probability for s in form.scenarios])
        ratio /= np.array([s.probability for s in theirs.scenarios])[nearest]
        for columns, source in zip(form.columns, theirs.columns[nearest], strict=True):
            self.x[columns] = other.x[source]
        self.x = np.clip(self.x, self.lower, self.upper)
        their_dual = np.zeros(len(other._kept))
        their_dual[other._kept] = other.dual[: len(other.rows)]
        first, each = np.split(their_dual, [theirs.first_rows])
        each = each.reshape(len(theirs.scenarios), -1)[nearest] * ratio[:, None]
        steps, kinds = form.model.case.steps, other._watch.kinds
        flows = np.zeros((len(self._watch.kinds), len(nearest), steps))
        places = [self._watch.kinds.tolist().index(kind) for kind in kinds]
        their_flows = other.dual[len(other.rows) :].reshape(-1, len(theirs.scenarios), steps)
        flows[places] = their_flows[:, nearest] * ratio[:, None]
        self.dual = np.append(np.append(first, each)[self._kept], flows)
        self.iterations, self._weight = other.iterations, other._weight

    @cached_property
    def _prover(self) -> Prover:
        return Prover(self.form, self._kept, self.rows, self._watch)

    def _first_duals(self) -> Floats:
        """The usual price for energy, and for each start the most that a warm one saves. Without
        the second, hundreds of iterations go into taking back those savings."""
        form, rows, cost = self.form, self.rows, self.form.program.cost
        model, dual = form.model, np.zeros(len(self._kept))
        for scenario, to in zip(form.scenarios, form.rows, strict=True):
            dual[to[model.balance]] = scenario.probability * scaling.usual_price(model)
        dual = dual[self._kept]
        warm, start = np.zeros((2, len(cost)))
        warm[form.columns[:, present(model.commitment.warm)]] = 1
        start[form.columns[:, model.commitment.start]] = 1
        matching = np.flatnonzero((rows.matrix @ warm > 0) & (rows.matrix @ start < 0))
        entries = sparse.coo_array(rows.matrix[matching])
        np.minimum.at(dual, matching[entries.row], cost[entries.col])
        return np.asarray(dual)

    def _hold(self, kinds: Indices) -> None:
        watch, steps = self._watch, self._column_scale**2
        watch.hold(kinds)
        shape = len(watch.kinds), len(self.form.scenarios) * self.form.model.case.steps
        bus_steps = (watch.injection.power(2) @ steps).reshape(-1, shape[1])
        own_steps = (watch.others.power(2) @ steps).reshape(shape)
        flow_scale = scaling.flow_scales(watch.factors, bus_steps, own_steps).ravel()
        self._scales = Scales(self._column_scale, np.append(self._own_scale, flow_scale))
        self.dual = np.append(self.dual, np.zeros(len(kinds) * shape[1]))
        self._working = None

    def _working_set(self, program: Program) -> WorkingSet:
        resting = self._resting()
        if not (self._working and self._working.serves(program, resting)):
            self._working = WorkingSet(program, self._watch, self._scales, resting)
            guess = np.random.default_rng(0).random(self._working.columns.sum(), np.float32)
            norm = self._working.saddle(program).norm(guess, 15 if self.iterations else 25)
            self._step = parameters.STEP / norm
        return self._working

    def _resting(self) -> Floats:
        """The value of each column that the next iterations would not move, and NaN for the rest.
        Most of a large grid's columns are shed, which costs far more than any price."""
        resting = np.where(self.lower == self.upper, self.lower, np.nan)
        columns, cost = self._penalties, self.reduced_costs(but=np.zeros(len(self.rows), bool))
        dear = cost[columns] > parameters.PRICED_OUT * self._whole.cost[columns]
        resting[columns[dear & (self.x[columns] == 0)]] = 0
        if self._program is self._whole:  # a bound needs the duals of all the units' rows
            return resting
        model = self.form.model
        units, commitment = model.units, model.commitment
        for to in self.form.columns:
            on = resting[to[commitment.on]]
            for output in (model.segments, model.reserves.columns):
                resting[to[present(output[:, units.by_step(on == 0)])]] = 0
            before = on[:, -1:] if units.cyclic else units.count * units.was_on
            change, given = np.diff(on, prepend=before), ~np.isnan(on).any(axis=1)
            resting[to[commitment.start[given]]] = np.maximum(change[given], 0)
            resting[to[commitment.stop[given]]] = np.maximum(-change[given], 0)
            resting[to[present(commitment.warm[:, given])]] = 0
        return np.where(self.lower == self.upper, self.lower, resting)
