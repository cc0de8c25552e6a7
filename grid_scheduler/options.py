"""How a case is to be solved."""

import os
from dataclasses import dataclass, field
from typing import Literal


def cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True, kw_only=True)
class Options:
    method: Literal["auto", "async", "extensive"] = "auto"
    variant: Literal["cuts", "subgradient"] = "cuts"
    init: Literal["lp", "opf"] = "lp"
    solver: Literal["highs", "scip"] = "highs"
    workers: int = field(default_factory=cores)
    gap: float = 0.01
    time_limit_s: float = float("inf")
    synchronous: bool = False
    step_scaling: bool = True
