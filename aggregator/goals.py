"""Goals, their schedule, and the CSV file that holds one."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from protocol.documents import brief
from protocol.errors import InputError
from protocol.tables import Table, read_table
from protocol.text import MIB
from protocol.tiers import Level

MAX_GOAL_MW = 1e6
MAX_FILE_BYTES = 32 * MIB

_SAME_INSTANT_S = 1e-6  # 3 × 0.7 s falls just short of a row at 2.1 s


class Kind(StrEnum):
    """A ceiling is to be stayed under, by a margin. A set point is to be met, from either side."""

    CEILING = "ceiling"
    SETPOINT = "setpoint"


@dataclass(frozen=True, slots=True)
class Goal:
    watts: float | None = None
    """None is no cap."""
    level: Level = Level.NORMAL
    kind: Kind = Kind.CEILING


NO_CAP = Goal()


class GoalSchedule:
    """Each goal holds from its time until the next. Before the first there is no cap."""

    def __init__(self, points: Iterable[tuple[float, Goal]] = ()) -> None:
        self.points = tuple(sorted(points, key=lambda point: point[0]))
        self._seconds = [seconds for seconds, _ in self.points]

    def at(self, seconds: float) -> Goal:
        passed = bisect_right(self._seconds, seconds + _SAME_INSTANT_S)
        return self.points[passed - 1][1] if passed else NO_CAP

    def ahead(self, seconds: float, round_s: float, rounds: int) -> list[Goal]:
        """The goals of the `rounds` rounds that follow the one at `seconds`."""
        return [self.at(seconds + n * round_s) for n in range(1, rounds + 1)]


def read_goals(path: Path, level: Level = Level.NORMAL, kind: Kind = Kind.CEILING) -> GoalSchedule:
    """Columns `seconds`, `goal_mw` and optionally `level`. `level` serves rows that give none."""
    table = read_table(path, ("seconds", "goal_mw"), max_bytes=MAX_FILE_BYTES)
    if not table:
        raise InputError(path, "", "has no goal under its header")
    times, megawatts = table.numbers("seconds"), table.optional_numbers("goal_mw")
    levels, texts = _levels(table, level), table.texts("goal_mw")
    points: dict[float, Goal] = {}
    for row, (seconds, mw) in enumerate(zip(times, megawatts, strict=True)):
        if seconds < 0:
            raise table.error(row, "seconds", f"{seconds:g} is negative")
        if texts[row].startswith("#"):  # a spreadsheet's failed lookup must not lift a cap
            raise table.error(row, "goal_mw", f"{brief(texts[row])} is not a number")
        if mw is not None and not 0 <= mw <= MAX_GOAL_MW:
            raise table.error(row, "goal_mw", f"{mw:g} is not from 0 to {MAX_GOAL_MW:,.0f} MW")
        goal = Goal(None if mw is None else round(abs(mw) * 1e6, 3), levels[row], kind)
        if points.setdefault(seconds, goal) != goal:
            first = table.lines[times.index(seconds)]
            raise table.error(row, "seconds", f"{seconds:g} has another goal on line {first}")
    return GoalSchedule(points.items())


def _levels(table: Table, default: Level) -> list[Level]:
    if not table.has("level"):
        # Left unread, a misspelt column would shed tiers that its levels were meant to shield.
        for name in table.header:
            if {text.casefold() for text in _texts(table, name)} & set(Level):
                raise InputError(table.path, f"column {brief(name)}", "holds levels; name it level")
        return [default] * len(table)
    levels = []
    for row, text in enumerate(table.texts("level")):
        try:
            levels.append(Level(text.casefold()) if text else default)
        except ValueError:
            cause = f"{brief(text)} is not one of {', '.join(Level)}"
            raise table.error(row, "level", cause) from None
    return levels


def _texts(table: Table, name: str) -> list[str]:
    position = table.header.index(name)
    return [row[position].strip() for row in table.rows]
