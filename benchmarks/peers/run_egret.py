"""Solves a pglib-uc file with Egret's tight model on HiGHS, and prints one line of JSON.

HiGHS has its default settings and both cores. Building the model counts against the time limit.
"""

import sys
import time
from contextlib import redirect_stdout

from peer_case import arguments, print_result, tight_model


def main() -> None:
    started = time.monotonic()
    parser = arguments(__doc__)
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    with redirect_stdout(sys.stderr):
        from pyomo.contrib.solver.solvers.highs import Highs

        model = tight_model(args.case, args.shed_cost)
        solver = Highs()
        solver.set_instance(model)
        results = solver.solve(
            model,
            rel_gap=args.gap,
            threads=args.threads,
            time_limit=max(1, args.time_limit - (time.monotonic() - started)),
            solver_options={"output_flag": False},
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    otherwise = "time_limit" if results.termination_condition.name == "maxTimeLimit" else "failed"
    print_result(results.objective_bound, results.incumbent_objective, args.gap, otherwise)


if __name__ == "__main__":
    main()
