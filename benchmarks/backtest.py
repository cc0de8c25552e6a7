"""The back-test of docs/benchmarks.md: 56 rolling days of RTS-GMLC, under all five policies.

The days follow from the calendar alone: two weeks from the second Monday of February, May, August
and November. Those months are a quarter apart, one in each season, and February is the first whose
days have 20 whole days of history. Stopped and started again, it goes on where it was. The tables
are of all the days that are finished, whichever seasons are asked for.

    python -m benchmarks.backtest [--out DIR] [--season winter] [--jobs 2] [--tables-only]
"""

import argparse
import calendar
import csv
import datetime
import sys
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.scheduler.measure import DATA, ROOT
from gridhue.backtest.comparison import differences, percent
from gridhue.backtest.report import short_solves
from gridhue.backtest.rows import Row, by_policy, excess, row_from
from gridhue.backtest.study import TABLE, write_results
from gridhue.cli import main as gridhue

MONTHS = {"winter": 2, "spring": 5, "summer": 8, "autumn": 11}
DAYS = 14
SCENARIOS = 20
GAP = 0.005
FLEET = ROOT / "examples" / "rts-fleet.toml"

ABOVE_PERFECT = {
    "cost, $": "cost",
    "of which starts": "start_cost",
    "production": "production_cost",
    "unserved energy": "unserved_cost",
    "the fleet": "fleet_cost",
    "other": "other_cost",
    "curtailed wind, MWh": "curtailed_wind_mwh",
    "fast units' output, MWh": "fast_mwh",
}


def first_day(season: str) -> datetime.date:
    week = (datetime.date(2020, MONTHS[season], day) for day in range(8, 15))
    return next(day for day in week if day.weekday() == calendar.MONDAY)


def finished_rows(folder: Path) -> list[Row]:
    if not (folder / TABLE).exists():
        return []
    with (folder / TABLE).open() as file:
        return [row_from(cells) for cells in csv.DictReader(file)]


def print_table(header: list[str], lines: list[list[str]]) -> None:
    for cells in (header, ["---"] * len(header), *lines):
        print("|", " | ".join(cells), "|")
    print()


def print_tables(seasons: dict[str, list[Row]]) -> None:
    rows = [row for own in seasons.values() for row in own]
    policies = by_policy(rows)

    def line(name: str, cell: Callable[[list[Row]], str], of: list[Row] = rows) -> list[str]:
        return [name, *map(cell, by_policy(of).values())]

    def total(column: str) -> Callable[[list[Row]], str]:
        return lambda own: f"{sum(getattr(row, column) for row in own):,.0f}"

    def mean(column: str) -> Callable[[list[Row]], str]:
        return lambda own: f"{sum(getattr(row, column) for row in own) / len(own):z,.1f}"

    def most(column: str, form: str) -> Callable[[list[Row]], str]:
        return lambda own: format(max(getattr(row, column) for row in own), form)

    wind_mwh = total("wind_mwh")(next(iter(policies.values())))
    print_table(
        [f"{len(rows) // len(policies)} days", *(f"`{policy}`" for policy in policies)],
        [
            *(line(f"cost from {own[0].date}, $", total("cost"), own) for own in seasons.values()),
            line("**cost in all**", total("cost")),
            line("unserved, MWh", total("unserved_mwh")),
            line(f"curtailed wind, MWh of {wind_mwh}", total("curtailed_wind_mwh")),
            line("denied to households, MWh", total("fleet_shed_mwh")),
            line("boosted, MWh", total("fleet_boost_mwh")),
            line("household limits broken", total("limits_broken")),
            line("added discomfort a day, min", mean("discomfort_minutes")),
            line("a device's time off a day, min", mean("mean_off_minutes")),
            line("longest time off, min", most("longest_off_minutes", ".0f")),
            line("worst gap", most("gap", ".2%")),
            line("a day-ahead solve, s", mean("solve_seconds")),
            line("a day in all, s", mean("seconds")),
        ],
    )
    print_table(
        ["policy", "against", "a day, $", "share", "95% interval"],
        [
            [
                *(f"`{d.policy}`", f"`{d.against}`"),
                *(f"{d.mean_cost:+,.0f}", percent(d.mean_share), d.interval),
            ]
            for d in differences(rows)
        ],
    )
    perfect = policies.pop("perfect")
    print_table(
        ["above `perfect`, a day", *(f"`{policy}`" for policy in policies)],
        [
            [name, *(f"{excess(own, perfect, column):+,.0f}" for own in policies.values())]
            for name, column in ABOVE_PERFECT.items()
        ],
    )
    print(short_solves(rows, GAP))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--out", type=Path, default=Path("out/backtest"))
    parser.add_argument("--season", choices=MONTHS, action="append", help="default: all four")
    parser.add_argument("--tables-only", action="store_true", help="run nothing")
    parser.add_argument("--jobs", default="2")
    parser.add_argument("--look-ahead", default="12")
    parser.add_argument("--time-limit", default="180")
    args = parser.parse_args()
    for season in () if args.tables_only else args.season or MONTHS:
        began = time.monotonic()
        words: list[object] = ["backtest", DATA / "rts-gmlc", "--rolling", "--resume"]
        words += ["--date", first_day(season), "--days", DAYS, "--out", args.out / season]
        words += ["--scenario-method", "conditional", "--scenarios", SCENARIOS, "--fleet", FLEET]
        words += ["--gap", GAP, "--time-limit", args.time_limit, "--look-ahead", args.look_ahead]
        if code := gridhue([*map(str, words), "--jobs", args.jobs, "--workers", "1"]):
            return code
        print(f"{season}: {(time.monotonic() - began) / 60:.1f} minutes\n")
    seasons = {season: rows for season in MONTHS if (rows := finished_rows(args.out / season))}
    if not seasons:
        parser.error(f"{args.out} holds no finished day")
    rows = [row for own in seasons.values() for row in own]
    write_results("RTS-GMLC", rows, DAYS * len(MONTHS), GAP, args.out)
    print_tables(seasons)
    return 0


if __name__ == "__main__":
    sys.exit(main())
