"""Runs one solver process and measures it from outside."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("GRIDHUE_DATA", ROOT.parent / "shared" / "data"))
GRIDHUE = [sys.executable, "-P", "-m", "gridhue"]
DAYS = ("2020-01-27", "2020-04-03", "2020-07-06", "2020-11-25")


@dataclass
class Run:
    seconds: float
    peak_gb: float
    """Resident memory, summed over all of its processes."""
    lower: float | None = None
    upper: float | None = None
    converged: bool = False
    history: list[tuple[float, float, float]] = field(default_factory=list)

    @property
    def gap(self) -> float:
        return 1 - self.lower / self.upper if self.lower and self.upper else float("inf")

    def gap_at(self, seconds: float) -> float:
        gaps = [
            1 - lower / upper
            for at, lower, upper in self.history
            if at <= seconds and lower and upper
        ]
        return min(gaps, default=float("inf"))


def percent(gap: float) -> str:
    return f"{gap:.2%}" if gap < float("inf") else "none"


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines) + "\n"


def measured(command: list[str], patience_s: float) -> tuple[Run, str]:
    """The run and its standard output. After `patience_s` it is killed."""
    with tempfile.TemporaryFile("w+") as output:
        began, peak = time.monotonic(), 0
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess, subprocess.TimeoutExpired):
                family = [top := psutil.Process(process.pid), *top.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                if time.monotonic() - began > patience_s:
                    for member in family:
                        member.kill()
                process.wait(0.25)
        output.seek(0)
        return Run(time.monotonic() - began, peak / 1e9), output.read()


def gridhue(case: str, case_flags: list[str], flags: list[str], limit_s: float) -> Run:
    """A solve on two workers. Its schedule must pass `gridhue check`."""
    with tempfile.TemporaryDirectory() as out:
        solve = [
            "solve",
            str(DATA / case),
            "--out",
            out,
            "--workers",
            "2",
            "--time-limit",
            str(limit_s),
        ]
        run, _ = measured([*GRIDHUE, *solve, *case_flags, *flags], 2 * limit_s)
        if (path := Path(out, "summary.json")).exists():
            check = [*GRIDHUE, "check", str(DATA / case), out, *case_flags]
            subprocess.run(check, check=True, capture_output=True)
            summary = json.loads(path.read_text())
            run.lower, run.upper = summary["lower_bound"], summary["upper_bound"]
            run.converged = summary["status"] == "converged"
            for line in Path(out, "bounds.csv").read_text().splitlines()[1:]:
                at, lower, upper = (float(cell or 0) for cell in line.split(","))
                run.history.append((at, lower, upper))
    print(case, *case_flags, *flags, f"{run.seconds:.1f} s", percent(run.gap), file=sys.stderr)
    return run
