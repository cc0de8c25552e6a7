"""Whole public sets, each case to its set's gap or time limit, on two workers.

    python -m benchmarks.scheduler.sets [SET ...] [--limit SECONDS] [--plot FILE.html]

Prints each case, and each set's median and worst. A time is that of the whole process.
"""

import argparse
import math
import statistics
from pathlib import Path
from typing import NamedTuple

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from benchmarks.scheduler.compare import ENTRIES, PGLIB_UC, assert_agrees
from benchmarks.scheduler.measure import Run, gridhue, percent, table

GAPS = (0.05, 0.02, 0.01, 0.005, 0.0025, 0.001)
PANELS = 4
GUROBI = {
    "case1354pegase-2017-02-01": (19_112_530, 19_112_530),
    "case1354pegase-2017-08-01": (26_152_971, 26_172_641),
    "case1888rte-2017-02-01": (26_383_388, 26_398_413),
    "case1888rte-2017-08-01": (30_091_114, 30_113_676),
    "case2848rte-2017-02-01": (27_544_010, 27_554_651),
    "case2848rte-2017-08-01": (31_091_855, 31_117_689),
    "case3375wp-2017-02-01": (17_610_788, 17_616_646),
    "case3375wp-2017-08-01": (22_137_377, 22_196_931),
    "case6515rte-2017-02-01": (65_639_550, 66_178_906),
    "case6515rte-2017-08-01": (80_133_466, 80_795_208),
}
"""Where UnitCommitment.jl's published runs put each optimum."""
TIMED_OUT = list(GUROBI)[-3:]
DROPPED_FACTORS = 0.001
"""That package leaves small distribution factors out, which may move an optimum by this share."""


class Set(NamedTuple):
    cases: dict[str, tuple[str, str]]
    """By name: the path and the case's flags."""
    gap: float
    limit_s: float


def pglib(folder: str) -> Set:
    paths = sorted((PGLIB_UC / folder).glob("*.json"))
    return Set({f"pglib-uc {folder}/{path.stem}": (str(path), "") for path in paths}, 0.001, 60)


def scuc(names: list[str], gap: float) -> Set:
    return Set({name: (f"scuc/{name}.json.gz", "") for name in names}, gap, 600)


def fifteenths(flags: str, gap: float, limit_s: float) -> Set:
    days = [f"2020-{month:02}-15" for month in range(1, 13)]
    return Set({day: ("rts-gmlc", f"--date {day} {flags}") for day in days}, gap, limit_s)


SETS = {
    "rts_gmlc": pglib("rts_gmlc"),
    "ca": pglib("ca"),
    "ferc": pglib("ferc"),
    "scuc": scuc([name for name in GUROBI if name not in TIMED_OUT], 0.001),
    "scuc-hard": scuc(TIMED_OUT, 0.0025),
    "suc30": fifteenths("--scenarios 30", 0.001, 300),
    "ducr": fifteenths("--model ducr", 0.005, 60),
    "suc120": fifteenths("--scenarios 120", 0.01, 30),
}
KNOWN = {entry.name: entry.optimum for entry in ENTRIES} | {
    name: (low * (1 - DROPPED_FACTORS), high * (1 + DROPPED_FACTORS))
    for name, (low, high) in GUROBI.items()
}


def seconds_to(run: Run, gap: float) -> float:
    """As if the solve had ended there, with the same time to start and to write."""
    times = [at for at, _, _ in run.history if run.gap_at(at) <= gap]
    return times[0] + run.seconds - run.history[-1][0] if times else math.inf


def figures(run: Run) -> list[float]:
    return [*(seconds_to(run, gap) for gap in GAPS), run.gap, run.peak_gb]


def row(name: str, values: list[float]) -> list[str]:
    *times, gap, peak_gb = values
    cells = [f"{seconds:.1f} s" if seconds < math.inf else "no" for seconds in times]
    return [name, *cells, percent(gap), f"{peak_gb:.1f} GB"]


def plotted(curves: dict[str, dict[str, tuple[list[float], list[float]]]]) -> go.Figure:
    """A panel for each set, and in it each case's gap in % against seconds."""
    rows = math.ceil(len(curves) / PANELS)
    titles = {"x_title": "seconds", "y_title": "proven gap, %"}
    figure = make_subplots(rows, PANELS, shared_yaxes=True, subplot_titles=list(curves), **titles)
    for place, cases in enumerate(curves.values()):
        for name, (times, gaps) in cases.items():
            line = {"shape": "hv", "width": 1, "color": "#1f77b4"}
            marker = {"size": [0] * (len(times) - 1) + [6], "line_width": 0}
            trace = go.Scatter(x=times, y=gaps, name=name, mode="lines+markers")
            trace.update(line=line, marker=marker)
            figure.add_trace(trace, place // PANELS + 1, place % PANELS + 1)
    figure.update_yaxes(type="log", range=[-3.6, 2.1], dtick=1).update_xaxes(rangemode="tozero")
    return figure.update_layout(showlegend=False, template="plotly_white", margin={"t": 40})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(SETS))
    parser.add_argument("--limit", type=float, metavar="SECONDS", help="in place of each set's")
    parser.add_argument("--plot", type=Path, metavar="FILE.html", help="gap against time")
    args = parser.parse_args()
    if unknown := set(args.sets) - set(SETS):
        parser.error(f"no such set: {', '.join(unknown)}")
    curves = {}
    for title in args.sets or SETS:
        cases, gap, limit_s = SETS[title]
        found = {}
        for name, (path, flags) in cases.items():
            run = gridhue(path, flags.split(), ["--gap", str(gap)], args.limit or limit_s)
            assert_agrees(run, *KNOWN.get(name, (None, None)), name)
            found[name] = figures(run)
            times = [at for at, _, _ in run.history]
            gaps = [100 * run.gap_at(at) for at in times]
            curves.setdefault(title, {})[name] = times, gaps
        columns = list(zip(*found.values(), strict=True))
        found |= {"median": [*map(statistics.median, columns)], "worst": [*map(max, columns)]}
        header = [title, *(f"to {100 * gap:g}%" for gap in GAPS), "last gap", "memory"]
        print(table(header, [row(name, values) for name, values in found.items()]), flush=True)
        if args.plot:
            plotted(curves).write_html(args.plot)


if __name__ == "__main__":
    main()
