"""Runs the whole loop for two fast days on RTS-GMLC: real processes, Mosquitto with TLS and ACL.

    python benchmarks/two_days.py RTS_DATA [--speed 100] [--out DIR]

The days are 31 October and 1 November 2020, when California's clocks went back. The scheduler lives
in that time zone, and its forecasts, RTS-GMLC's day-ahead wind, are stamped in it. The other
daemons live in one whose clocks change halfway through the run. Exits with 1 if a check fails.
"""

import argparse
import contextlib
import csv
import datetime
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from grid_scheduler.daemon.clock import HOUR_S, STEP_S, label
from grid_scheduler.daemon.state import State
from grid_scheduler.readers import read_case
from testbed.sites import Row, Site, wait_for

ZONE = "America/Los_Angeles"
MIDNIGHT = int(datetime.datetime(2020, 10, 31, tzinfo=datetime.UTC).timestamp())
SOLVE_H = 6
"""When each day's solve begins: early, since the clock is fast and the solver is not."""
DROP_H = 42
PEAK_HOURS = [17, 18, 19, 20]
ON_TRACK = 0.02
KILLS = 3

CONTROL_SHARE = 0.2
"""Two days are too few for a baseline from past days, and the root's days are the real ones."""
RECOVERY_H = 3
SETTLED_WITHIN = 0.05

HOMES = 100
LOADS = ["green:375000"] * 4 + ["yellow:375000"] * 4 + ["red:1500000"]
HOME_W = 4_500_000
GREEN_MWH = 600
OVERRUN_MWH = 75
"""Two quarters of all green: the one in which the limit is met, and a late re-dispatch."""
FLEET = f"""format = 1
[[fleets]]
name = "homes"
peak_hours = {PEAK_HOURS}
[[fleets.tiers]]
name = "green"
demand_share = 0.04
price_per_mwh = 35
max_curtail_mwh_per_day = {GREEN_MWH}
[[fleets.tiers]]
name = "yellow"
demand_share = 0.04
price_per_mwh = 80
[[fleets.tiers]]
name = "red"
demand_share = 0.04
price_per_mwh = 1000
"""
HEATER = """[[device]]
name = "Water heater"
driver = "dry-run"
tier = "green"
rated_w = 2000
min_on_s = 0
min_off_s = 0
max_off_s = 3600
daily_off_s = 14400
"""


class Sample(NamedTuple):
    """The end of one quarter."""

    step: int
    dispatched: bool
    """The re-dispatch of this very quarter had ended."""
    goal_mw: float | None
    level: str | None
    """None if the scheduler has no goal."""
    root_mw: float | None
    root_level: str | None
    """None if the root has no goal."""
    recovers: bool
    baseline_mw: float | None
    counts_from_baseline: bool
    fleet: Row
    green_mwh: float


def gridhue(*words):
    command = [sys.executable, "-m", "gridhue", *map(str, words)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


class Deployment(Site):
    def enrol(self, name, role, parents=(), fleet="main"):
        gridhue(
            *("enrol", name, "--role", role, "--fleet", fleet, "--out", self.folder / name),
            *("--accounts", self.folder, "--broker", f"{self.host}:{self.broker.port}"),
            *("--root-key", self.folder / "root.pub", "--ca", self.folder / "ca.crt"),
            *(f"--parent={parent}" for parent in parents),
        )
        return self.folder / name


class Run:
    def __init__(self, site, wind):
        self.site, self.wind = site, wind
        self.samples = {}
        self.dispatch_s = []
        self.failures = 0
        self.passed = True
        self.clock = wait_for(self.state).clock

    def state(self):
        data = self.site.scheduler_state()
        return State.model_validate(data) if data else None

    def now(self):
        return self.clock.at(time.time())

    def check(self, holds, text):
        print(f"{'ok    ' if holds else 'FAILED'} {text}", flush=True)
        self.passed &= bool(holds)

    def until(self, condition):
        """Waits, for a day at most, and samples each quarter near its end."""

        def turn():
            step, into_s = divmod(self.now(), STEP_S)
            if into_s > 0.85 * STEP_S and step not in self.samples:
                self.sample(int(step))
            return condition()

        return wait_for(turn, 25 * HOUR_S / self.clock.speed, 0.2)

    def until_hour(self, hour):
        self.until(lambda: self.now() >= MIDNIGHT + hour * HOUR_S)

    def sample(self, step):
        root, goal = self.site.metrics("root"), self.state().accounts["homes"].goal
        quarter, rows = goal and goal.at(step * STEP_S), self.site.rows()
        levels = [key[11:] for key, on in root.items() if key.startswith("goal_level:") and on]
        self.samples[step] = Sample(
            step,
            bool(goal and goal.first_step == step),
            quarter and quarter.goal_mw,
            quarter and quarter.level,
            root["goal_watts"] / 1e6 if "goal_watts" in root else None,
            levels[0] if root.get("goal_remaining_seconds") else None,
            bool(root.get("recovering")),
            root["baseline_watts"] / 1e6 if "baseline_watts" in root else None,
            bool(self.scheduler("baseline_known:homes")),
            rows[-1] if rows else None,
            self.scheduler("curtailed_joules:homes:green") / 1e6 / HOUR_S,
        )
        if seconds := self.scheduler("dispatch_duration_seconds"):
            self.dispatch_s.append(seconds)

    def scheduler(self, name):
        return self.site.metrics("scheduler").get(f"gridhue_scheduler_{name}", 0)

    def count_failures(self):
        self.failures += sum(self.scheduler(f"failures_total:{w}") for w in ("solve", "dispatch"))

    def plans(self):
        return self.site.folder / "scheduler/state/scheduler/plans"

    def kill(self, when, solve_too=False):
        self.count_failures()
        family = psutil.Process(self.site.processes["scheduler"].pid).children(recursive=True)
        self.site.kill("scheduler")
        for process in family if solve_too else ():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        before, began = self.state(), time.monotonic()
        self.site.start("scheduler")
        self.until(lambda: self.scheduler("dispatches_total"))
        back_s, hour = time.monotonic() - began, int(self.now() // HOUR_S)
        after, firm_h = self.state(), before.plan.firm_until - hour
        kept = [
            [course.on[:firm_h] for course in state.plan.since(hour).courses if course.slow]
            for state in (before, after)
        ]
        spent = [sum(s.accounts["homes"].curtailed_mwh.values()) for s in (before, after)]
        self.check(
            kept[0] == kept[1] and spent[0] <= spent[1],
            f"kill -9 {when}: a new goal after {back_s:.1f} s, on the same commitment of "
            f"{len(kept[0])} slow units for {firm_h} h; curtailed {spent[0]:.0f} MWh, "
            f"then {spent[1]:.0f}",
        )

    def kill_in_solve(self, solve_too):
        """Once the solve has begun to work, or with `solve_too` has written a checkpoint."""
        attempt = self.until(lambda: self.state().attempt)
        folder = self.plans() / attempt.name
        self.until((folder / ("checkpoint.npz" if solve_too else "solve.pid")).exists)
        first, unfinished = (folder / "solve.pid").read_text(), not (folder / "goal.csv").exists()
        self.kill("with its solve" if solve_too else "during a solve", solve_too)
        self.until(lambda: self.state().attempt != attempt)
        if not folder.exists():
            sys.exit("FAILED that solve failed; if the log says it came too late, lower --speed")
        again = (folder / "solve.pid").read_text() != first
        firm_until = self.state().plan.firm_until
        self.check(
            unfinished and again == solve_too and firm_until == attempt.first_hour + 24,
            f"that solve {'went on from its checkpoint' if again else 'was waited for'}, and "
            f"commits until {label(firm_until * HOUR_S)}",
        )
        return folder

    def drop_the_wind(self):
        """Halves it for two hours, from the quarter after the one that is under way."""

        def fresh_goal():
            goal, (step, into_s) = self.state().accounts["homes"].goal, divmod(self.now(), STEP_S)
            return goal if goal.first_step == step and into_s < 0.95 * STEP_S else None

        before = self.until(fresh_goal)
        begins = (before.first_step + 1) * STEP_S
        full = {t: self.wind[t - t % HOUR_S] for t in range(begins, begins + 2 * HOUR_S, STEP_S)}
        halved = {t: {farm: mw / 2 for farm, mw in row.items()} for t, row in full.items()}
        self.site.deliver("update.csv", forecast_csv(halved))
        after = self.until(
            lambda: (g := self.state().accounts["homes"].goal).first_step > before.first_step and g
        )
        was, goal_mw = (goal.at(after.first_step * STEP_S).goal_mw for goal in (before, after))
        seen, row = len(rows := self.site.rows()), rows[-1]
        lower = goal_mw is not None and goal_mw < (row.demand_kw / 1000 if was is None else was)
        self.check(
            lower,
            f"at {label(begins)} the wind falls from {sum(full[begins].values()):.0f} MW to half; "
            f"the re-dispatch of {label(after.first_step * STEP_S)} takes the goal from "
            f"{shown(was)} to {shown(goal_mw)}",
        )
        if lower:
            self.until(lambda: len(self.site.rows()) >= seen + 30)
            rows = self.site.rows()[seen : seen + 30]
            near = [n for n, r in enumerate(rows, 1) if r.error(goal_mw * 1000) <= ON_TRACK]
            self.check(
                near,
                f"the fleet goes from {row.enabled_kw / 1000:.0f} MW to within {ON_TRACK:.0%} of "
                f"demand of that goal in round {near[0] if near else 'none'}",
            )

    def check_the_clocks(self, folder):
        """`folder` has the solve of the day on which they went back."""
        case = read_case(folder / "case.json")
        rows = {unit.name: row for row, unit in enumerate(case.renewables)}
        worst_mw = max(
            abs(case.forecast.renewable_max_mw[rows[farm], step] - mw)
            for step in range(case.steps)
            for farm, mw in self.wind[MIDNIGHT + (24 + step // 4) * HOUR_S].items()
        )
        self.check(worst_mw < 0.01, f"the planned wind is {worst_mw:.3f} MW off its UTC hour")
        for name in ("level", "root_level"):
            # A recovery keeps the level of its event.
            own = [s for s in self.days() if name == "level" or not s.recovers]
            known = [s for s in own if getattr(s, name) in ("normal", "peak")]
            wrong = [
                s for s in known if (getattr(s, name) == "peak") != (s.step // 4 % 24 in PEAK_HOURS)
            ]
            self.check(
                known and not wrong,
                f"{name} is peak in the UTC peak hours alone, in {len(known) - len(wrong)} of "
                f"{len(known)} quarters with no emergency",
            )

    def check_the_baseline(self):
        days = self.days()
        errors = [abs((s.baseline_mw or 0) * 1000 / s.fleet.demand_kw - 1) for s in days]
        counted = sum(s.counts_from_baseline for s in days)
        self.check(
            max(errors) <= ON_TRACK and counted >= len(days) - KILLS,
            f"the baseline is a median {statistics.median(errors):.2%} and at worst "
            f"{max(errors):.2%} off the true demand; the scheduler counted from it in {counted} "
            f"of {len(days)} quarters",
        )

    def check_the_books(self):
        """They are in real time, so their energy is scaled to that of the fast clock."""
        site, speed = self.site, self.clock.speed
        config, out = site.folder / "root/aggregator.toml", site.folder / "settlement"
        gridhue("settlement", "--config", config, "--out", out)
        cut_kw = sum(row.demand_kw - row.enabled_kw for row in site.rows())
        true_mwh = cut_kw / 1000 * site.round_s * speed / HOUR_S
        with (out / "events.csv").open() as file:
            events = list(csv.DictReader(file))
        net_wh = sum(float(e["delivered_wh"] or 0) - float(e["rebound_wh"] or 0) for e in events)
        self.check(
            abs(net_wh / 1e6 * speed - true_mwh) <= SETTLED_WITHIN * true_mwh,
            f"{len(events)} events settle at {net_wh / 1e6 * speed:.0f} MWh, delivered less "
            f"rebound, against a true {true_mwh:.0f}",
        )
        held_h = [float(e["recovery_s"]) * speed / HOUR_S for e in events]
        ended = [h for h, e in zip(held_h, events, strict=True) if e["phase"] != "goal"]
        longest_h = recovery_s(speed) * speed / HOUR_S
        self.check(
            ended and all(ended) and max(ended) <= longest_h + 0.1,
            f"a recovery followed {sum(map(bool, ended))} of {len(ended)} events, and lasted at "
            f"most {max(held_h, default=0):.1f} h, against a limit of {longest_h:.1f}",
        )

    def days(self):
        return [s for step, s in self.samples.items() if 0 <= step - MIDNIGHT // STEP_S < 192]

    def sum_up(self):
        days = self.days()
        led = sum(s.root_level is not None for s in days)
        self.check(
            led == len(days),
            f"the root had a goal in {led} of the {len(days)} quarters sampled; "
            f"{sum(s.dispatched for s in days)} had their own re-dispatch by then, which took a "
            f"median {statistics.median(self.dispatch_s):.1f} s "
            f"and at most {max(self.dispatch_s):.1f} s",
        )
        errors = [
            s.fleet.error(s.root_mw * 1000)
            for s in days
            if s.root_mw is not None and s.root_mw * 1000 < s.fleet.demand_kw and not s.recovers
        ]
        self.check(
            errors and statistics.median(errors) <= ON_TRACK,
            f"in {len(errors)} capped quarters the fleet's median error is "
            f"{statistics.median(errors or [1]):.2%} of demand, the worst {max(errors or [1]):.1%}",
        )
        most_mwh = max(s.green_mwh for s in days)
        self.check(
            most_mwh <= GREEN_MWH + OVERRUN_MWH,
            f"green gave up at most {most_mwh:.0f} MWh in a day, against a limit of {GREEN_MWH}",
        )
        self.count_failures()
        agent, breaches = self.site.metrics("house"), self.site.rows()[-1].breaches
        switches = agent["gridhue_agent_device_switches_total:Water heater:off"]
        self.check(
            switches and not (self.failures or breaches),
            f"{self.failures:.0f} solves or re-dispatches failed, {breaches} contracts were "
            f"broken, and the lone agent switched off {switches:.0f} times",
        )


def shown(goal_mw):
    return "no cap" if goal_mw is None else f"{goal_mw:.0f} MW"


def recovery_s(speed):
    """In real time, of which the root takes no less than a minute."""
    return max(RECOVERY_H * HOUR_S / speed, 60)


def day_ahead_wind(rts):
    """Each farm's MW by Unix time, for four days. RTS-GMLC's hours are taken for UTC."""
    wind = {}
    with (rts / "timeseries_data_files/WIND/DAY_AHEAD_wind.csv").open() as file:
        for row in csv.DictReader(file):
            *day, period = (int(row.pop(key)) for key in ("Year", "Month", "Day", "Period"))
            moment = int(datetime.datetime(*day, period - 1, tzinfo=datetime.UTC).timestamp())
            if -24 <= (moment - MIDNIGHT) // HOUR_S < 96:
                wind[moment] = {farm: float(mw) for farm, mw in row.items()}
    return wind


def forecast_csv(wind):
    lines = [["time", *next(iter(wind.values()))]]
    for moment, row in wind.items():
        local = datetime.datetime.fromtimestamp(moment, ZoneInfo(ZONE))
        lines.append([local.isoformat(), *map(str, row.values())])
    return "".join(",".join(line) + "\n" for line in lines)


def zone_that_changes(moment):
    """A POSIX time zone whose summer time begins then."""
    when = time.gmtime(moment)
    return f"STD0DST,{when.tm_yday - 1}/{time.strftime('%T', when)},{(when.tm_yday + 99) % 365}"


def deploy(folder, args, wind):
    site = Deployment(folder, round_s=60 / args.speed, refractory_rounds=6)
    keys = f"control_share = {CONTROL_SHARE}\nrecovery_max_s = {recovery_s(args.speed)}\n"
    site.add_root(goal_file=False, home_w=HOME_W, keys=keys)
    site.add_node("leaf", ["root"], home_w=HOME_W)
    site.add_fleet(["leaf"], HOMES, LOADS)
    site.add_agent("house", ["leaf"], HEATER, metrics=True)
    start = datetime.datetime.fromtimestamp(MIDNIGHT, datetime.UTC)
    settings = f"[solve]\nstart_hour = {SOLVE_H}\nlook_ahead_h = 6\n"
    settings += f"gap = {args.gap}\nworkers = {args.workers}\n"
    settings += f"[rehearsal]\nstart = {start.isoformat()}\nspeed = {args.speed}\n"
    own = site.add_scheduler({"homes": ("main", "root")}, settings)
    day = ("--date", "2020-10-31", "--scenarios", args.scenarios)
    gridhue("convert", args.rts, *day, "--out", own / "case.json")
    (own / "fleet.toml").write_text(FLEET)
    site.deliver("day-ahead.csv", forecast_csv(wind))
    halfway = {"TZ": zone_that_changes(time.time() + 24 * HOUR_S / args.speed)}
    site.environments = dict.fromkeys(("root", "leaf", "home", "house"), halfway)
    site.environments["scheduler"] = {"TZ": ZONE}
    return site


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("rts", type=Path, metavar="RTS_DATA")
    parser.add_argument("--speed", type=float, default=100, help="a round is a minute of its clock")
    parser.add_argument("--scenarios", type=int, default=2)
    parser.add_argument("--gap", type=float, default=0.02)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, help="a new folder, to keep the configs and logs")
    args = parser.parse_args()
    wind = day_ahead_wind(args.rts)
    with (
        tempfile.TemporaryDirectory() as scratch,
        deploy((args.out or Path(scratch)).resolve(), args, wind) as site,
    ):
        run = Run(site, wind)
        run.until(lambda: site.metrics("root").get("goal_source:signed"))
        run.samples.clear()
        print(f"The root has its first goal at {label(run.now())}.", flush=True)
        run.until_hour(SOLVE_H)
        second_day = run.kill_in_solve(solve_too=False)
        run.until_hour(26)
        run.kill("between solves")
        run.until_hour(24 + SOLVE_H)
        run.kill_in_solve(solve_too=True)
        run.until_hour(DROP_H)
        run.drop_the_wind()
        run.until_hour(48)
        (site.folder / "quarters.json").write_text(json.dumps(run.days()))
        run.check_the_clocks(second_day)
        run.check_the_baseline()
        run.check_the_books()
        run.sum_up()
    return 0 if run.passed else 1


if __name__ == "__main__":
    sys.exit(main())
