"""DUCR, and SUC with 30 scenarios to 1%, on synthetic cases of continental size."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.scheduler.measure import gridhue, percent, table
from benchmarks.scheduler.stand_in import stand_in, write

NETWORKS = {
    "case1354_pegase": ("ferc/2015-07-01_hw", 1),
    "case1888_rte": ("ferc/2015-01-01_hw", 2),
    "case2383wp_k": ("ferc/2015-10-01_lw", 3),
}
"""The pglib-uc case that gives the units and the shapes of demand and wind, and the seed."""
MODELS, GAP, LIMIT_S = ("ducr", "suc"), "0.01", 900


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=list(NETWORKS))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--anywhere", action="store_true", help="place units whatever the lines")
    parser.add_argument("--limit", type=float, default=LIMIT_S, metavar="SECONDS")
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        for network in given.networks:
            source, seed = NETWORKS[network]
            path = Path(folder, f"{network}.json.gz")
            write(stand_in(network, source, 660, 30, seed, anywhere=given.anywhere), path)
            for model in given.models:
                run = gridhue(str(path), ["--model", model], ["--gap", GAP], given.limit)
                figures = f"{run.seconds:.0f} s", percent(run.gap), f"{run.peak_gb:.1f} GB"
                rows.append([network, model.upper(), *figures])
    print(table(["network", "model", "time", "proven gap", "memory"], rows))


if __name__ == "__main__":
    main()
