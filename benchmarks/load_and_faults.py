"""Measures the tree under load and under faults: real processes, Mosquitto with TLS and its ACL.

    python benchmarks/load_and_faults.py [--round-s 10] [--max-off 3600] [PART ...]

The part `leaf` runs alone, then the others side by side, each with a broker of its own. Parts that
disturb the network make namespaces, which takes root. Exits with 1 if a target is missed.
"""

import argparse
import asyncio
import contextlib
import itertools
import re
import statistics
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from random import Random
from typing import NamedTuple

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from agent.control.device import release_window_s
from agent.control.home import SILENT_ROUNDS
from aggregator.admin.acl import Role
from firmware_sim.networked.audit import Audit
from firmware_sim.networked.rehearsal import RehearsalConfig
from firmware_sim.plugs.shelly import ShellyFirmware
from protocol.law import Sums, Tally, Totals
from protocol.net.session import Session, private_id
from protocol.net.uplink import REPORT_WINDOW
from protocol.settings import Broker, read_config
from protocol.wire import topics
from protocol.wire.extension import packed
from protocol.wire.keys import read_trust
from protocol.wire.messages import Report, decode_broadcast, encode_report
from testbed.brokers import Mosquitto, free_port
from testbed.networks import Network
from testbed.sites import Site, wait_for

LEAF_AGENTS = 20_000
TREE_AGENTS = 2_000
FAULT_AGENTS = 200
LEAVES = ["leaf-1", "leaf-2"]
REFRACTORY_ROUNDS = 6
FAULT_ROUNDS = 10
ON_TRACK = 0.01
"""Tracking is back from the first of three rounds in a row with at most this error."""


class Part(NamedTuple):
    folder: Path
    round_s: float
    max_off_s: float | None
    """Each device's longest off time."""


class Meter:
    """A process's share of a core from now on, and its peak memory since it began."""

    def __init__(self, process):
        self._process = psutil.Process(process.pid)
        self._began = time.monotonic(), self._cpu_s()

    def read(self):
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        peak_mb = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6
        return (self._cpu_s() - self._began[1]) / (time.monotonic() - self._began[0]), peak_mb

    def _cpu_s(self):
        return sum(self._process.cpu_times()[:2])


def leaf(part, rounds=8):
    site, round_s = Site(part.folder, part.round_s), part.round_s
    site.add_root()
    site.add_node("leaf-1", ["root"])
    config = read_config(
        site.enrol("home", Role.REHEARSAL, ["leaf-1"]) / "fleet.toml", RehearsalConfig
    )

    def next_round():
        """The leaf's metrics as a round begins: its sum of the last is in, and no new report."""
        passed = site.metrics("leaf-1")["rounds_total"]
        time.sleep(max(0.0, 0.9 * round_s - site.metrics("leaf-1")["broadcast_age_seconds"]))
        return wait_for(lambda: (m := site.metrics("leaf-1"))["rounds_total"] > passed and m)

    with site, in_thread(send_reports(config.uplink)):
        wait_for(lambda: site.metrics("leaf-1").get("reports_total", 0) >= 2 * LEAF_AGENTS, 120, 1)
        first = next_round()
        meters = Meter(site.processes["leaf-1"]), Meter(site.broker.process)
        seen = [next_round() for _ in range(rounds)]
        (cpu, peak_mb), (broker_cpu, _) = (meter.read() for meter in meters)
    summed = sum(m["homes"] - m["late_homes"] for m in seen)
    lost = LEAF_AGENTS * (seen[-1]["rounds_total"] - first["rounds_total"]) - summed
    text = (
        f"{summed:,.0f} reports summed on time in {rounds} rounds, {lost:,.0f} lost or late; "
        f"the leaf took {cpu:.1%} of a core and at most {peak_mb:.0f} MB, "
        f"Mosquitto {broker_cpu:.1%} of a core"
    )
    return text, lost == 0 and cpu < 0.5 and peak_mb < 150


async def send_reports(uplink):
    """What the leaf would hear from its agents, who in the first round all ask for a proof.

    One process cannot run this many whole agents on time, so only their reports are made.
    """
    heard, rng, trust = asyncio.Queue(), Random(0), read_trust(uplink.root_key_file)
    listen = [topics.broadcast("main", "leaf-1")]
    session = Session(uplink.broker, private_id(), listen, lambda _, data: heard.put_nowait(data))
    own_topics = [topics.report("main", "leaf-1", f"home-{n}") for n in range(LEAF_AGENTS)]
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(session.run())
        for count in itertools.count():
            broadcast = decode_broadcast(await heard.get(), trust, "main")
            began, (opens, closes) = time.monotonic(), REPORT_WINDOW
            for place, topic in enumerate(own_topics):
                if place % 100 == 0:
                    share = opens + (closes - opens) * place / LEAF_AGENTS
                    await asyncio.sleep(began + share * broadcast.round_s - time.monotonic())
                    sums = tuple(Sums(rng.uniform(500, 1500), 0, 0, 800) for _ in range(3))
                    totals = Totals(1, 3000, 0, 0, 0, 0, *[(900.0,) * 3] * 4)
                    tallies = (packed(Tally(broadcast.round, 1, sums, totals), broadcast.signal),)
                    challenge = None if count else rng.randbytes(16)
                    report = Report(broadcast.epoch, broadcast.round, 0, tallies, challenge)
                    payload = encode_report(report)
                session.publish(topic, payload)


def tree(part, rounds=30):
    site, leaves = Site(part.folder, part.round_s), [f"leaf-{n}" for n in range(1, 5)]
    site.add_root()
    for middle in ("middle-1", "middle-2"):
        site.add_node(middle, ["root"])
    for place, name in enumerate(leaves):
        site.add_node(name, [f"middle-{place // 2 + 1}"])
    loads = ["green:600", "yellow:1500", "red:900"]
    site.add_fleet(leaves, TREE_AGENTS, loads, ["--connection-each"])
    with site:
        joined(site, TREE_AGENTS)
        wait_for(lambda: site.metrics("root")["homes"] == TREE_AGENTS, 20 * part.round_s + 60, 1)
        goal_kw = 0.55 * site.next_rows(1)[0].demand_kw
        site.set_goal(goal_kw)
        site.next_rows(5)
        meters = [
            Meter(site.broker.process),
            *map(Meter, map(site.processes.get, ("root", "middle-1"))),
        ]
        errors = [row.error(goal_kw) for row in site.next_rows(rounds)]
        used = [f"{cpu:.1%} and {mb:.0f} MB" for cpu, mb in (meter.read() for meter in meters)]
    text = (
        f"{TREE_AGENTS:,} agents with a TLS connection each, {rounds} rounds from the sixth after "
        f"a step to 55%: mean error {statistics.mean(errors):.2%}, worst {max(errors):.2%}; "
        f"Mosquitto {used[0]}, the root {used[1]}, a middle node {used[2]}"
    )
    return text, max(errors) <= 0.005


def traffic(keys, part, rounds=12):
    with Network() as network, event(part, network, root_keys=keys) as (site, _):
        before = network.carried_bytes
        site.next_rows(rounds)
        each = (network.carried_bytes - before) / rounds / FAULT_AGENTS
    text = f"{each:.0f} bytes an agent a round, both ways, with MQTT, TLS, TCP, IP and every ACK"
    return text, each < 600


def killed(name, part):
    with event(part) as (site, demand_kw):
        if name == "broker":
            return fault(site, demand_kw, site.broker.kill, site.broker.start)
        return fault(site, demand_kw, partial(site.kill, name), partial(site.start, name))


def standby(part):
    """Nobody repairs the root: rounds count from its death."""
    with event(part, with_standby=True) as (site, demand_kw):
        return fault(site, demand_kw, partial(site.kill, "root"), lambda: None, rounds=0)


def disturbed(knob, value, part):
    with Network() as network, event(part, network) as (site, demand_kw):
        turn = partial(setattr, network, knob)
        return fault(site, demand_kw, partial(turn, value), partial(turn, 0.0))


def killed_agent(part):
    """The agent dies with its plug off, and stays dead past that plug's longest off time."""
    least_s, most_s = 2 * part.round_s, 8 * part.round_s
    audit, switches = Audit(time.monotonic, lambda: (least_s, 0.0), most_s), []

    class Plug(ShellyFirmware):
        on_at_boot = True

        def _move(self, on):
            if moved := super()._move(on):
                audit.switched(on)
                switches.append(on)
            return moved

    part.folder.mkdir()
    with (
        Mosquitto(part.folder) as home,
        in_thread(Plug("plug", time.monotonic).run(Broker(port=home.port))),
    ):
        device = (
            f"[page]\nport = {free_port()}\n[home_broker]\nport = {home.port}\n"
            f'[[device]]\nname = "heater"\ndriver = "shelly"\n'
            f'topic = "plug"\ntier = "green"\nrated_w = 2000\n'
            f"min_on_s = 0\nmin_off_s = {least_s}\nmax_off_s = {most_s}\n"
        )
        with event(part, device=device) as (site, demand_kw):
            wait_for(lambda: switches[-1:] == [False], 60 + 30 * part.round_s)
            before = len(switches)
            kill, start = partial(site.kill, "house"), partial(site.start, "house")
            text, met = fault(site, demand_kw, kill, start)
    text += f"; the plug then went {['on' if on else 'off' for on in switches[before:]]}"
    return f"{text} with {audit.breaches} breaches", met and not audit.breaches


def root_gone(part):
    round_s = part.round_s
    stated = max(SILENT_ROUNDS, 2 * REFRACTORY_ROUNDS) + release_window_s(round_s) / round_s
    with event(part._replace(max_off_s=None)) as (site, _):
        site.kill("root")
        rows = [site.rows()[-1]]
        while rows[-1].enabled_kw < rows[-1].demand_kw and len(rows) < 2 * stated:
            rows += site.next_rows(1)
    shed_kw = rows[0].demand_kw - rows[0].enabled_kw
    steepest = max(b.enabled_kw - a.enabled_kw for a, b in itertools.pairwise(rows)) / shed_kw
    text = (
        f"every device on after {len(rows) - 1} rounds (stated: {stated:.0f}); at most "
        f"{steepest:.1%} of the shed demand came back in one round; "
        f"{rows[-1].breaches} contracts broken"
    )
    return text, len(rows) - 1 <= stated and steepest < 0.1 and not rows[-1].breaches


@contextlib.contextmanager
def event(part, network=None, with_standby=False, device=None, root_keys=""):
    """A root, two leaves and their agents, holding 65% of their demand."""
    site = Site(part.folder, part.round_s, REFRACTORY_ROUNDS, network)
    site.add_root(keys=root_keys)
    if with_standby:
        site.add_root("standby", ["root"])
    for name in LEAVES:
        site.add_node(name, ["root", "standby"] if with_standby else ["root"])
    flags = ["--max-off", str(part.max_off_s)] if part.max_off_s else []
    site.add_fleet(LEAVES, FAULT_AGENTS, flags=["--connection-each", *flags])
    if device:
        site.add_agent("house", LEAVES[:1], device)
    with site:
        joined(site, FAULT_AGENTS)
        demand_kw = site.rows()[-1].demand_kw
        site.set_goal(0.65 * demand_kw)
        if rounds_to_track(site, 0.65 * demand_kw) is None:
            raise RuntimeError(f"no tracking before the fault:\n{site.log('home')}")
        yield site, demand_kw


def fault(site, demand_kw, begin, repair, rounds=FAULT_ROUNDS):
    """The goal falls to 55% as the fault begins, so that a fleet that only stands still fails."""
    begin()
    site.set_goal(goal_kw := 0.55 * demand_kw)
    during = site.next_rows(rounds)
    repair()
    back = rounds_to_track(site, goal_kw)
    breaches = site.rows()[-1].breaches
    text = f"tracking in round {back} after the repair; {breaches} contracts broken"
    if during:
        error = statistics.mean(row.error(goal_kw) for row in during[-3:])
        text += f"; error in the fault's last three rounds {error:.1%}"
    return text, back is not None and back <= 10 and not breaches


def joined(site, agents):
    wait_for(lambda: any(row.following == agents for row in site.rows()), 120 + 20 * site.round_s)


def rounds_to_track(site, goal_kw, most=30):
    streak = 0
    for number in range(1, most):
        streak = streak + 1 if site.next_rows(1)[0].error(goal_kw) <= ON_TRACK else 0
        if streak == 3:
            return number - 2
    return None


@contextlib.contextmanager
def in_thread(work):
    stop = threading.Event()

    async def until_stopped():
        task = asyncio.create_task(work)
        await asyncio.to_thread(stop.wait)
        task.cancel()

    thread = threading.Thread(target=asyncio.run, args=(until_stopped(),))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


PARTS = {
    "leaf": leaf,
    "tree": tree,
    "traffic": partial(traffic, ""),
    "traffic-with-control": partial(traffic, "control_share = 0.1\n"),
    "traffic-with-boost": partial(traffic, "control_share = 0.1\nboost = true\n"),
    "kill-broker": partial(killed, "broker"),
    "kill-leaf": partial(killed, "leaf-1"),
    "kill-root": partial(killed, "root"),
    "kill-agent": killed_agent,
    "standby": standby,
    "partition": partial(disturbed, "loss", 1.0),
    "loss": partial(disturbed, "loss", 0.2),
    "delay": partial(disturbed, "delay_s", 2.0),
    "root-gone": root_gone,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--round-s", type=float, default=10.0)
    parser.add_argument("--max-off", type=float, default=3600.0, help="a device's, in seconds")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the logs")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    names = [name for name in PARTS if name in args.parts or not args.parts]

    def run(name, wait_s=0.0):
        time.sleep(wait_s)  # so that the parts' rounds do not all begin at once
        part = Part(Path(args.keep or scratch).absolute() / name, args.round_s, args.max_off)
        try:
            text, met = PARTS[name](part)
        except (AssertionError, RuntimeError) as error:
            text, met = f"did not get through: {error}", False
        print(f"{name}: {text}{'' if met else ' (MISSED)'}", flush=True)
        return met

    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(len(PARTS)) as pool:
        met = [run(name) for name in names if name == "leaf"]
        others = [name for name in names if name != "leaf"]
        met += pool.map(run, others, [2.7 * place for place in range(len(others))])
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
