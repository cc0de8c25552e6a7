"""The daemon's time is Unix time, so no time zone touches it. Hours and steps count from 1970."""

import datetime
from typing import NamedTuple

STEP_MINUTES = 15
STEP_S = 60 * STEP_MINUTES
STEPS_PER_HOUR = 60 // STEP_MINUTES
STEPS_PER_DAY = 24 * STEPS_PER_HOUR
HOUR_S = 3600
DAY_S = 24 * HOUR_S


class Clock(NamedTuple):
    """Shows `start` at the real time `real_start`, and runs `speed` times as fast."""

    start: float = 0.0
    real_start: float = 0.0
    speed: float = 1.0

    def at(self, real: float) -> float:
        return self.start + (real - self.real_start) * self.speed


def midnight_before(hour: int) -> int:
    return hour - hour % 24


def label(seconds: float) -> str:
    """As 2026-07-06T1800Z, which sorts and is a legal file name."""
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC).strftime("%Y-%m-%dT%H%MZ")
