"""Run a home's agent, which switches its devices within the household's contract.

SIGHUP reads the config again. SIGTERM or Ctrl-C switches the devices back on and then stops; a
second one stops without waiting for them.
"""

import argparse
from pathlib import Path

EXTRA = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, required=True, metavar="FILE", help="see 'gridhue init agent'"
    )


def run(args: argparse.Namespace) -> int:
    from agent.daemon import run_agent

    run_agent(args.config)
    return 0
