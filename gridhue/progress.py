"""The line that shows a solve's bounds, gap and time."""

import math
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from grid_scheduler.schedule import Bounds

LOG_EVERY_S = 2.0
LOG_ANYWAY_S = 30.0


def describe(bounds: "Bounds") -> str:
    def money(value: float) -> str:
        return f"{value:,.0f}" if math.isfinite(value) else "-"

    gap = f"{bounds.gap:.2%}" if math.isfinite(bounds.gap) else "-"
    return (
        f"{bounds.seconds:6.1f} s   lower {money(bounds.lower):>12}   "
        f"upper {money(bounds.upper):>12}   gap {gap:>7}"
    )


class ProgressLine:
    """On a terminal one line is rewritten in place. A log gets a new line now and then."""

    def __init__(self) -> None:
        self._shown: Bounds | None = None

    def __call__(self, bounds: "Bounds") -> None:
        if sys.stderr.isatty():
            print(f"\r{describe(bounds)}\x1b[K", end="", file=sys.stderr, flush=True)
        elif (shown := self._shown) is None or bounds.seconds - shown.seconds >= (
            LOG_ANYWAY_S if shown[1:] == bounds[1:] else LOG_EVERY_S
        ):
            self._shown = bounds
            print(describe(bounds), file=sys.stderr, flush=True)

    def __enter__(self) -> "ProgressLine":
        return self

    def __exit__(self, *_: object) -> None:
        if sys.stderr.isatty():
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
