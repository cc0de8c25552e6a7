"""The part of the LP that the iteration touches: the columns that may move, and their rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from grid_scheduler.case.types import Floats
from grid_scheduler.methods.first_order import parameters
from grid_scheduler.methods.first_order.halpern import Saddle, Singles
from grid_scheduler.methods.first_order.watched_limits import WatchedLimits
from grid_scheduler.solvers.program import Matrix, Program

KEPT = 1e-7


class Scales(NamedTuple):
    columns: Floats
    rows: Floats
    """The program's own, then the watched limits'."""


class WorkingSet:
    """Scaled, and in single precision. A column's value in `resting` is NaN if it may move."""

    def __init__(
        self, program: Program, watch: WatchedLimits, scales: Scales, resting: Floats
    ) -> None:
        self.columns = free = np.isnan(resting)
        self._fixed = fixed = np.where(free, 0, resting)
        self._lower, self._upper = lower, upper = program.lower[free], program.upper[free]
        rows, own = program.rows, Matrix(program.rows.matrix[:, free])
        shift = rows.matrix @ fixed
        rising, falling = Matrix(own.maximum(0)), Matrix(own.minimum(0))
        may_break = (shift + rising @ upper + falling @ lower > rows.upper + KEPT) | (
            shift + rising @ lower + falling @ upper < rows.lower - KEPT
        )
        self.rows = np.append(may_break, np.ones(len(watch.lower), bool))

        buses = watch.factors.shape[1]
        injection = Matrix(watch.injection[:, free])
        feeds = np.diff(injection.indptr).reshape(buses, -1).any(axis=1) & bool(len(watch.kinds))
        self._times = times = injection.shape[0] // buses
        flow_mw = watch.factors @ (watch.injection @ fixed).reshape(buses, times)
        shift = np.append(shift, flow_mw.ravel() + watch.others @ fixed)[self.rows]
        self._column_scale, self._row_scale = scales.columns[free], scales.rows[self.rows]
        self._row_ends = [
            ((np.append(*ends)[self.rows] - shift) * self._row_scale).astype(np.float32)
            for ends in ((rows.lower, watch.lower), (rows.upper, watch.upper))
        ]
        self._cost = (program.cost[free] * self._column_scale).astype(np.float32)

        # One product gives the rows' own entries, and behind them what is fed into each bus.
        parts = own[may_break], watch.others[:, free], injection[np.repeat(feeds, times)]
        matrix = sparse.vstack(parts, "csr")
        row_scale = np.append(self._row_scale, np.ones(feeds.sum() * times))
        matrix.data *= self._column_scale[matrix.indices] * row_scale.repeat(np.diff(matrix.indptr))
        short = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        self._matrix = sparse.csr_array((matrix.data.astype(np.float32), *short), matrix.shape)
        self._transposed = self._matrix.T
        self._flows = slice(int(may_break.sum()), len(self._row_scale))
        self._factors = watch.factors[:, feeds].astype(np.float32)
        self._flow_scale = self._row_scale[self._flows].astype(np.float32)

    def serves(self, program: Program, resting: Floats) -> bool:
        """Whether it holds all that may move now, and not much else."""
        free = self.columns
        return bool(
            np.array_equal(resting[~free], self._fixed[~free])
            and (program.lower[free] >= self._lower).all()
            and (program.upper[free] <= self._upper).all()
            and np.isnan(resting).sum() >= parameters.WORTH_NARROWING * free.sum()
        )

    def saddle(self, program: Program) -> Saddle:
        row_lower, row_upper = self._row_ends
        lower, upper = self._scaled(program.lower), self._scaled(program.upper)
        return Saddle(self._cost, lower, upper, row_lower, row_upper, self._forward, self._backward)

    def narrowed(self, x: Floats, dual: Floats) -> tuple[Singles, Singles]:
        return self._scaled(x), (dual[self.rows] / self._row_scale).astype(np.float32)

    def widened(self, x: Singles, y: Singles) -> tuple[Floats, Floats]:
        whole, dual = self._fixed.copy(), np.zeros(len(self.rows))
        whole[self.columns], dual[self.rows] = x * self._column_scale, y * self._row_scale
        return whole, dual

    def _scaled(self, x: Floats) -> Singles:
        return (x[self.columns] / self._column_scale).astype(np.float32)

    def _forward(self, x: Singles) -> Singles:
        rows, fed = np.split(np.asarray(self._matrix @ x), [self._flows.stop])
        flows = self._factors @ fed.reshape(-1, self._times)
        rows[self._flows] += flows.ravel() * self._flow_scale
        return rows

    def _backward(self, y: Singles) -> Singles:
        prices = self._factors.T @ (y[self._flows] * self._flow_scale).reshape(-1, self._times)
        return np.asarray(self._transposed @ np.append(y, prices))
