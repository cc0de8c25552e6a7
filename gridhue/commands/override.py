"""Keep a home's devices on for a while, or show what they are doing.

With no DEVICE and no --all it changes nothing and lists the devices.
"""

import argparse
import re
import time
import unicodedata
from pathlib import Path

from protocol.errors import InputError

EXTRA = None
_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_UNIT = "s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?"
_PART = rf"(\d{{1,7}}(?:\.\d{{1,3}})?) ?({_UNIT})(?![a-z]) ?"
_CONFIRM_S = 3.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument("device", nargs="?", metavar="DEVICE", help="a name from the config")
    which.add_argument("--all", action="store_true", help="every device")
    how = parser.add_mutually_exclusive_group()
    how.add_argument(
        "--for",
        dest="seconds",
        type=_duration,
        metavar="TIME",
        help="such as 45m, 2h or 1h30m (default: the device's override_s)",
    )
    how.add_argument(
        "--end", dest="seconds", action="store_const", const=0.0, help="end the override"
    )
    parser.add_argument(
        "--config",
        type=Path,
        default=Path("/etc/gridhue/agent/agent.toml"),
        metavar="FILE",
        help="the running agent's config (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    from agent.config import read_agent_config
    from agent.page.client import Client

    chosen = args.device is not None or args.all
    if args.seconds is not None and not chosen:
        raise InputError("override", "", "name a DEVICE, or give --all")
    client = Client(read_agent_config(args.config))
    statuses, name = client.statuses(), None
    if args.device is not None:
        name = _find(args.device, [status.name for status in statuses], args.config)
    if chosen:
        client.override(name, args.seconds)
        give_up = time.monotonic() + _CONFIRM_S
        while True:
            statuses = [status for status in client.statuses() if name in (None, status.name)]
            if time.monotonic() > give_up or all(s.reason != "restoring" for s in statuses):
                break
            time.sleep(0.1)
    for status in statuses:
        print(f"{status.name}: {status.state}. {status.text}")
    return 0


def _find(wanted: str, names: list[str], config: Path) -> str:
    from protocol.documents import brief, did_you_mean

    folded = unicodedata.normalize("NFC", wanted.strip()).casefold()
    for name in names:
        if name.casefold() == folded:
            return name
    hint = did_you_mean(wanted, names) or f"; it has {', '.join(map(repr, names))}"
    raise InputError(config, "device", f"the running agent has none named {brief(wanted)}{hint}")


def _duration(text: str) -> float:
    lowered, seconds = text.strip().lower(), 0.0
    if re.fullmatch(f"(?:{_PART}){{1,4}}", lowered):
        seconds = sum(float(n) * _UNITS_S[unit[0]] for n, unit in re.findall(_PART, lowered))
    if not 0 < seconds <= 30 * _UNITS_S["d"]:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time up to 30d, such as 45m or 2h")
    return seconds
