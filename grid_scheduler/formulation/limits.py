"""The limits that are added as they break. Few of them ever bind, and their rows are dense.

They are the lines' limits and, with a fleet, shed plus curtailment within a bus's demand.
A limit's number is its place in [line, step], followed by [bus, step].
"""

import numpy as np
from scipy import sparse

from grid_scheduler.case import Floats, Scenario
from grid_scheduler.formulation.model import Model
from grid_scheduler.program import Indices, Matrix, Rows

TOLERANCE_MW = 1e-6


class Limits:
    """Those that one program holds so far, in the order of its rows."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self._model = model
        self.held: Indices = np.empty(0, np.int64)
        self.turn_to(scenario)

    def turn_to(self, scenario: Scenario) -> None:
        """−F_l ≤ Σ_n factor_{l,n} (injection_n − net demand_n) ≤ F_l"""
        network = self._model.network
        demand_flow_mw = network.factors @ self._model.net_demand_mw(scenario)
        self.lower = (demand_flow_mw - network.limit_mw[:, None]).ravel()
        self.upper = (demand_flow_mw + network.limit_mw[:, None]).ravel()
        if self._model.case.fleets:
            demand_mw = np.maximum(scenario.demand_mw, 0).ravel()
            self.lower = np.concatenate([self.lower, np.full(len(demand_mw), -np.inf)])
            self.upper = np.concatenate([self.upper, demand_mw])

    def broken(self, x: Floats) -> Rows | None:
        """The rows to add, which count as held from now on. None if `x` keeps every limit."""
        if not len(self.upper):
            return None
        model = self._model
        used_mw = (model.network.factors @ (model.injection @ x).reshape(model.shed.shape)).ravel()
        if model.case.fleets:
            used_mw = np.concatenate([used_mw, model.unserved @ x])
        over = (used_mw > self.upper + TOLERANCE_MW) | (used_mw < self.lower - TOLERANCE_MW)
        over[self.held] = False
        return self.add(np.flatnonzero(over)) if over.any() else None

    def add(self, limits: Indices) -> Rows:
        model = self._model
        new = np.setdiff1d(limits, self.held)
        self.held = np.concatenate([self.held, new])
        buses, steps = model.shed.shape
        of_lines = len(model.case.lines) * steps
        line, step = np.divmod(new[new < of_lines], steps)
        at_bus = (np.arange(buses) * steps + step[:, None]).ravel()
        factors = (model.network.factors[line].ravel(), at_bus, np.arange(len(line) + 1) * buses)
        flows = Matrix(factors, shape=(len(line), buses * steps)) @ model.injection
        matrix = sparse.vstack([flows, model.unserved[new[new >= of_lines] - of_lines]], "csr")
        return Rows(Matrix(matrix), self.lower[new], self.upper[new])

    def bus_prices(self, duals: Floats) -> Floats:
        """What the held lines add to the cost of a MW at each [bus, step]."""
        factors = self._model.network.factors
        by_limit = np.zeros(len(self.upper))
        by_limit[self.held] = duals
        steps = self._model.case.steps
        return factors.T @ by_limit[: len(factors) * steps].reshape(-1, steps)
