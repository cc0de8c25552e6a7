"""DC power flow by power transfer distribution factors (PTDF).

With A the line-bus incidence matrix less each island's reference bus, B = diag(1 / reactance), p
the buses' net injections and s the flows that phase shifters drive at equal angles:

    PTDF = B A (Aᵀ B A)⁻¹
    flow = PTDF p + (s − PTDF Aᵀ s)
"""

from collections.abc import Callable

import numpy as np

from grid_scheduler.case.types import Case, Floats
from grid_scheduler.solvers.program import Indices

BLOCK = 32
"""Lines that are solved for at a time, so that their rows stay in the processor's cache."""


class Network:
    def __init__(self, case: Case) -> None:
        self.bus_number = {bus.name: b for b, bus in enumerate(case.buses)}
        self.limit_mw = case.by_step(line.limit_mw for line in case.lines)
        self.island: Indices = np.arange(len(case.buses))
        self.ptdf: Floats = np.zeros((len(case.lines), len(case.buses)))
        """[line, bus]: flow for each MW injected at the bus and taken at its island's reference."""
        self.loop_mw: Floats = np.zeros((len(case.lines), 1))
        """s − PTDF Aᵀ s: the loop flow that phase shifters drive when nothing is injected."""
        self._flow_mw: Callable[[Floats], Floats] = self.ptdf.__matmul__
        if case.lines:
            self._factorise(case)

    def flow_mw(self, injected_mw: Floats) -> Floats:
        """PTDF p, by way of the angles: on thousands of buses that is many times quicker."""
        return self._flow_mw(injected_mw)

    def _factorise(self, case: Case) -> None:
        # Imported here because they take 0.2 s, which a case without lines need not pay.
        from scipy import sparse
        from scipy.sparse import csgraph, linalg

        lines, buses = self.ptdf.shape
        ends = [[self.bus_number[ln.from_bus], self.bus_number[ln.to_bus]] for ln in case.lines]
        incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], lines), (np.repeat(np.arange(lines), 2), np.ravel(ends))),
            shape=(lines, buses),
        )
        _, island = csgraph.connected_components(abs(incidence.T) @ abs(incidence))
        self.island = island.astype(np.int64)
        susceptance = np.array([1 / line.reactance_pu for line in case.lines])
        flow_by_angle = sparse.csr_array(sparse.diags_array(susceptance) @ incidence)
        free = np.setdiff1d(np.arange(buses), np.unique(island, return_index=True)[1])
        admittance = sparse.csc_array((incidence.T @ flow_by_angle)[free][:, free])
        factors = linalg.splu(admittance, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
        by_free_angle = flow_by_angle[:, free]
        self._flow_mw = lambda injected_mw: by_free_angle @ factors.solve(injected_mw[free])
        for first in range(0, lines, BLOCK):
            rows = factors.solve(by_free_angle[first : first + BLOCK].toarray().T).T
            self.ptdf[first : first + BLOCK, free] = np.where(np.abs(rows) < 1e-10, 0, rows)
        shift_mw = np.array([[line.shift_mw] for line in case.lines])
        self.loop_mw = shift_mw - self.ptdf @ (incidence.T @ shift_mw)
