"""Write a commented config for a daemon. An existing file is never replaced."""

import argparse
import os
import shlex
from pathlib import Path

from gridhue.roles import ROLES
from protocol.errors import InputError

EXTRA = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("role", choices=ROLES)
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: ROLE.toml")


def run(args: argparse.Namespace) -> int:
    from importlib.resources import files

    from protocol.files import check_writable, write_file

    path: Path = args.out or Path(f"{args.role}.toml")
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        path /= f"{args.role}.toml"
    if os.path.lexists(path):
        raise InputError(path, "", "exists already; give another name with --out")
    check_writable(path.parent, [path.name])
    path.parent.mkdir(parents=True, exist_ok=True)
    write_file(path, files(ROLES[args.role].package).joinpath("template.toml").read_bytes())
    print(f"Wrote {path}. Edit it, then run: gridhue doctor --config {shlex.quote(str(path))}")
    return 0
