"""Solves a folder of pglib-uc scenarios with mpi-sppy on HiGHS, and prints one line of JSON.

A progressive hedging hub, a Lagrangian spoke for the lower bound and a shuffling spoke for the
upper take one rank and one solver thread each: the fewest that prove a gap. The run is stopped
the moment the hub holds the gap, so that waiting for the spokes to finish does not count against
it. Further flags go to mpi-sppy's driver and override those here. Its log goes to standard error.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from peer_case import arguments, print_result, proven

# By iteration, as in mpi-sppy's own unit commitment example.
HUB_MIP_GAPS = {0: 0.02, 1: 0.02, 2: 0.01, 10: 0.001}


def command(args: argparse.Namespace, scratch: Path) -> list[str]:
    (scratch / "gaps.json").write_text(json.dumps(HUB_MIP_GAPS))
    options = {
        "module-name": Path(__file__).resolve().with_name("sppy_model"),
        "case-folder": args.case.resolve(),
        "num-scens": len(list(args.case.glob("*.json"))),
        "shed-cost": args.shed_cost,
        "bounds-file": scratch / "bounds.json",
        "solver-name": "appsi_highs",
        "solver-options": "output_flag=false",
        "max-solver-threads": 1,
        "max-iterations": 10_000,
        "default-rho": 1,
        "intra-hub-conv-thresh": -1,
        "rel-gap": args.gap,
        "mipgaps-json": scratch / "gaps.json",
        # The example's 1e-7 suits Gurobi. Half the gap asked for leaves the other half to the hub.
        "lagrangian-iter0-mipgap": args.gap / 2,
        "lagrangian-iterk-mipgap": args.gap / 2,
    }
    return [
        *(str(Path(sys.executable).with_name("mpiexec")), "-n", str(args.ranks)),
        *(sys.executable, "-u", "-m", "mpi4py", "-m", "mpisppy.generic_cylinders"),
        *(f"--{name}={value}" for name, value in options.items()),
        *("--lagrangian", "--xhatshuffle"),
        # HiGHS solves no quadratic MILP. For binaries the linear form is exact.
        "--linearize-binary-proximal-terms",
    ]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--ranks", type=int, default=3, help="a multiple of hub plus spokes")
    args, further = parser.parse_known_args()
    deadline = time.monotonic() + args.time_limit
    lower = upper = None
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        job = subprocess.Popen(
            command(args, scratch) + further,
            cwd=scratch,
            stdin=subprocess.DEVNULL,
            stdout=sys.stderr,
        )
        try:
            while not proven(lower, upper, args.gap) and job.returncode is None:
                if time.monotonic() > deadline:
                    break
                with suppress(subprocess.TimeoutExpired):
                    job.wait(0.25)
                with suppress(FileNotFoundError):
                    lower, upper = json.loads((scratch / "bounds.json").read_text())
            otherwise = "time_limit" if job.returncode is None else "failed"
        finally:
            job.terminate()
            job.wait()
    print_result(lower, upper, args.gap, otherwise)


if __name__ == "__main__":
    main()
