"""Lazy constraints: limits that are added once violated, as they are dense and few ever bind.

They are the line limits in the base case (PTDF rows) and after each outage (PTDF and LODF), and
two at each bus: shed plus curtailment within its demand, and spill within its own output. A limit's
number is its place in [line, step], followed by [2, bus, step] and by [outage + 1, reverse, line,
step]. A soft limit takes a row for each direction, and a hard one has no reverse row.
"""

from typing import NamedTuple

import numpy as np

from grid_scheduler.case.types import Floats, Scenario
from grid_scheduler.formulation.model import Model
from grid_scheduler.solvers.program import ABSENT, Indices, Mask, Matrix, Rows, values

TOLERANCE_MW = 1e-6
OUTAGES_A_STEP = 5
"""How many of a step's worst overloads after an outage are added at a time. Relieving those
relieves most of the others."""


class Flows(NamedTuple):
    """Limit numbers, decoded. `which` marks the limits on a flow; the other fields have an entry
    for each of those."""

    which: Mask
    line: Indices
    step: Indices
    outage: Indices
    """−1 in the base case."""
    reverse: Mask
    weights: Matrix
    """[limit, (line, step)]: the limited flow from the base-case flows: 1 for the line itself,
    and the LODF for the line that is out."""


class Limits:
    """The lazy limits that one program holds so far, in the order of its rows."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        self._of_lines = model.overload.size
        self._of_buses = 2 * model.shed.size
        self._soft = model.overload != ABSENT
        self.slack_mw: Floats = np.zeros(model.case.steps)
        """Widens every limit of a step, for a caller to whom some steps no longer matter."""
        self.held: Indices = np.empty(0, np.int64)
        self.turn_to(scenario)

    def turn_to(self, scenario: Scenario) -> None:
        """Takes the scenario whose net demand sets the limits' bounds."""
        model = self._model
        self._demand_flow_mw = model.network.flow_mw(model.net_demand_mw(scenario))
        self._demand_flow_mw -= model.network.loop_mw
        demand_mw = np.where(model.fleet_bus[:, None], scenario.demand_mw, np.inf)
        self._bus_limit_mw = np.append(demand_mw, model.must_take_mw(scenario))

    def bounds(self, limits: Indices) -> tuple[Floats, Floats]:
        """The lower and upper bounds of some limits' rows, in the present scenario."""
        return self._bounds(limits, self._flows(limits))

    def broken(self, x: Floats) -> Rows | None:
        """The rows to add, which count as held from now on. None if `x` keeps every limit."""
        new = self.breaking(x, TOLERANCE_MW)
        return self.add(new) if len(new) else None

    def breaking(self, x: Floats, tolerance_mw: float) -> Indices:
        """Limits that are not held, and that `x` breaks by more than the tolerance."""
        model = self._model
        found = self._overloaded(x, tolerance_mw) if self._of_lines else []
        spills = values(x, model.spill) > TOLERANCE_MW
        if model.case.fleets or spills.any():
            excess_mw = (model.bus_limits @ x - self._bus_limit_mw).reshape(2, *spills.shape)
            over = excess_mw > self.slack_mw + tolerance_mw
            over[1] &= spills
            found.append(self._of_lines + np.flatnonzero(over))
        return np.setdiff1d(np.concatenate(found), self.held) if found else self.held[:0]

    def add(self, limits: Indices) -> Rows:
        """−F_l − o_l ≤ Σ_n PTDF_{l,n} (injection_n − net demand_n) ≤ F_l + o_l

        F is the limit and o a soft limit's overload. After the outage of line k, PTDF_{l,n} +
        LODF_{l,k} PTDF_{k,n} takes the place of PTDF_{l,n}.
        """
        new = np.setdiff1d(limits, self.held)
        self.held = np.concatenate([self.held, new])
        flows = self._on_columns(new, self._model.injection)
        return Rows(flows + self.other_columns(new), *self.bounds(new))

    def narrowed(self, limits: Indices, free: Mask, fixed: Floats) -> Rows:
        """Their rows on the `free` columns alone, with the others at `fixed`. The whole rows, which
        are dense, are never built."""
        model, others, flows = self._model, self.other_columns(limits), self._flows(limits)
        flow_mw = model.network.ptdf @ (model.injection @ fixed).reshape(model.shed.shape)
        shift = others @ fixed
        shift[flows.which] += flows.weights @ flow_mw.ravel()
        lower, upper = self._bounds(limits, flows)
        matrix = self._on_columns(limits, model.injection[:, free]) + others[:, free]
        return Rows(matrix, lower - shift, upper - shift)

    def weighted(self, limits: Indices, duals: Floats) -> Floats:
        """The sum of their rows, each times its dual."""
        by_bus = self.bus_prices(duals, limits).ravel()
        return np.asarray(by_bus @ self._model.injection + duals @ self.other_columns(limits))

    def _on_columns(self, limits: Indices, injection: Matrix) -> Matrix:
        buses, steps = self._model.shed.shape
        used = np.flatnonzero(np.diff(injection.indptr).reshape(buses, steps).any(axis=1))
        at_bus = (used * steps + limits[:, None] % steps).ravel()
        starts = np.arange(len(limits) + 1) * len(used)
        factors = (self.factors(limits)[:, used].ravel(), at_bus, starts)
        return Matrix(Matrix(factors, shape=(len(limits), buses * steps)) @ injection)

    def factors(self, limits: Indices) -> Floats:
        """[limit, bus]: each limit's PTDF row, after its outage if it has one. 0 for a bus's
        limit."""
        flows, network = self._flows(limits), self._model.network
        weights, steps = flows.weights, self._model.case.steps
        shape = len(flows.line), len(network.ptdf)
        factors = np.zeros((len(limits), len(network.island)))
        factors[flows.which] = (
            Matrix((weights.data, weights.indices // steps, weights.indptr), shape) @ network.ptdf
        )
        return factors

    def other_columns(self, limits: Indices) -> Matrix:
        """The rest of their rows: a soft limit's overload, and all of a bus's limit."""
        model, flows = self._model, self._flows(limits)
        soft = self._soft[flows.line, flows.step]
        places = np.flatnonzero(flows.which)[soft], model.overload[flows.line, flows.step][soft]
        shape = len(limits), model.injection.shape[1]
        of_bus = np.flatnonzero(~flows.which)
        picks = np.ones(len(of_bus)), (of_bus, limits[of_bus] - self._of_lines)
        at_buses = Matrix(picks, (len(limits), self._of_buses)) @ model.bus_limits
        return Matrix(Matrix((2.0 * flows.reverse[soft] - 1, places), shape) + at_buses)

    def bus_prices(self, duals: Floats, limits: Indices | None = None) -> Floats:
        """The congestion component of the price at each [bus, step]: PTDFᵀ times the duals of some
        limits, by default those held."""
        flows = self._flows(self.held if limits is None else limits)
        by_line = (duals[flows.which] @ flows.weights).reshape(self._soft.shape)
        priced = by_line.any(axis=1)
        return np.asarray(self._model.network.ptdf[priced].T @ by_line[priced])

    def _overloaded(self, x: Floats, tolerance_mw: float) -> list[Indices]:
        model, contingencies = self._model, self._model.contingencies
        injected_mw = (model.injection @ x).reshape(model.shed.shape)
        flow_mw = model.network.flow_mw(injected_mw) - self._demand_flow_mw
        allowance_mw = self.slack_mw + tolerance_mw
        if self._soft.any():
            allowance_mw = allowance_mw + values(x, model.overload)
        line, step = np.nonzero(np.abs(flow_mw) > model.network.limit_mw + allowance_mw)
        found = [self._numbers(line, step, np.full_like(line, -1), flow_mw[line, step])]
        if len(contingencies.lines):
            over = contingencies.overloads(flow_mw, contingencies.limit_mw + allowance_mw)
            numbers = self._numbers(over.line, over.step, over.outage, over.flow_mw)
            order = np.lexsort((-over.excess_mw, over.step))
            order = order[~np.isin(numbers[order], self.held)]
            rank = np.arange(len(order)) - np.searchsorted(over.step[order], over.step[order])
            found.append(numbers[order[rank < OUTAGES_A_STEP]])
        return found

    def _numbers(self, line: Indices, step: Indices, outage: Indices, flow_mw: Floats) -> Indices:
        block = 2 * (outage + 1) + (self._soft[line, step] & (flow_mw < 0))
        place = line * self._model.case.steps + step
        return np.asarray(block * self._of_lines + (block > 0) * self._of_buses + place)

    def _flows(self, limits: Indices) -> Flows:
        steps, contingencies = self._model.case.steps, self._model.contingencies
        later = limits >= self._of_lines + self._of_buses
        which = later | (limits < self._of_lines)
        block, place = np.divmod((limits - later * self._of_buses)[which], max(self._of_lines, 1))
        line, step = np.divmod(place, steps)
        outage = block // 2 - 1
        after = np.flatnonzero(outage >= 0)
        share = np.append(np.ones(len(line)), contingencies.lodf[line[after], outage[after]])
        rows = np.append(np.arange(len(line)), after)
        places = np.append(place, contingencies.lines[outage[after]] * steps + step[after])
        weights = Matrix((share, (rows, places)), shape=(len(line), self._of_lines))
        return Flows(which, line, step, outage, block % 2 == 1, weights)

    def _bounds(self, limits: Indices, flows: Flows) -> tuple[Floats, Floats]:
        model, at = self._model, (flows.line, flows.step)
        limit_mw = np.where(
            flows.outage < 0, model.network.limit_mw[at], model.contingencies.limit_mw[at]
        )
        centre_mw = flows.weights @ self._demand_flow_mw.ravel()
        lower, upper = np.full(len(limits), -np.inf), np.empty(len(limits))
        forward = self._soft[at] & ~flows.reverse
        lower[flows.which] = np.where(forward, -np.inf, centre_mw - limit_mw)
        upper[flows.which] = np.where(flows.reverse, np.inf, centre_mw + limit_mw)
        upper[~flows.which] = self._bus_limit_mw[limits[~flows.which] - self._of_lines]
        slack_mw = self.slack_mw[limits % model.case.steps]
        return lower - slack_mw, upper + slack_mw
