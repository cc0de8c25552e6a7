"""The workers' part of the extensive form. Each job sends `Proven` and `Found` as it goes."""

from dataclasses import dataclass
from typing import Literal

from grid_scheduler.case.types import Floats
from grid_scheduler.methods.extensive.work import ExtensiveWork
from grid_scheduler.methods.interface import Job, Workspace
from grid_scheduler.methods.search.recourse import Recourse
from grid_scheduler.solvers.program import Mask


@dataclass(frozen=True, eq=False)
class ExtensiveStep(Job):
    algorithm = "extensive"
    step: Literal["all on", "dive", "branch", "follow", "improve", "prove"]
    gap: float
    start: Mask | None = None
    """The incumbent's commitments."""
    seed: int = 0
    grouped: bool = True
    node: Floats | None = None
    """The solution of the best open node, which is the answer of "branch"."""

    def run(self, workspace: Workspace) -> Floats | None:
        own = workspace if self.grouped else workspace.ungrouped
        work = own.warm(ExtensiveWork, own.warm(Recourse), own.tell)
        match self.step:
            case "all on":
                work.all_on()
            case "dive":
                work.relax_and_dive(self.gap, self.seed)
            case "branch":
                return work.branch(self.gap)
            case "follow":
                assert self.node is not None
                work.follow(self.node, self.gap, self.seed)
            case "improve":
                assert self.start is not None
                work.improve(self.gap, self.start, self.seed)
            case "prove":
                work.prove(self.gap, self.start)
        return None
