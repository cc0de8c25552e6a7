"""A deployment made the way an operator would: keys, enrolment, Mosquitto with TLS, processes."""

import re
import signal
import subprocess
import sys
import time
import urllib.request
from pathlib import Path
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from aggregator.accounts import Role
from aggregator.enrolment import Enrolment, enrol
from protocol.keys import create_key
from protocol.settings import Parent
from tests import needs
from tests.brokers import Mosquitto, free_port
from tests.networks import OPERATOR_ADDRESS

CHAPTER_LOADS = ["green:1000"] * 2 + ["yellow:1000"] * 5 + ["red:1000"] * 3
_ROW = re.compile(
    r"round \d+: .* enabled (\S+) kW of (\S+) kW, (\d+) agents .*, (\d+) contracts .*\n"
)


class Row(NamedTuple):
    """A line of `gridhue fleet`."""

    enabled_kw: float
    demand_kw: float
    following: int
    breaches: int

    def error(self, goal_kw):
        return abs(self.enabled_kw - goal_kw) / self.demand_kw


def wait_for(condition, timeout_s=90, turn_s=0.05):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        time.sleep(turn_s)
    return value


def scrape(port):
    """Each sample's value, by its name and its label values. Empty while nothing answers."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://127.0.0.1:{port}/metrics", timeout=30) as answer:
            families = text_string_to_metric_families(answer.read().decode())
    except OSError:
        return {}
    return {
        ":".join([s.name.removeprefix("gridhue_aggregator_"), *s.labels.values()]): s.value
        for family in families
        for s in family.samples
    }


def make_certificates(folder, address):
    """ca.crt, and a server.crt for `address` that it has signed."""

    def request(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.crt", "-subj", f"/CN={name}"]
        command = [needs.program("openssl"), "req", "-x509", *key, *files, *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    request("ca", "-addext", "keyUsage=critical,keyCertSign")
    extensions = ["-addext", f"subjectAltName=IP:{address}", "-addext", "basicConstraints=CA:FALSE"]
    request("server", "-CA", "ca.crt", "-CAkey", "ca.key", *extensions)


class Site:
    """Add the parties, then enter. With a `network`, the broker and the nodes are on one side."""

    def __init__(self, folder, round_s, refractory_rounds=40, network=None):
        self.folder = folder
        self.round_s = round_s
        self.processes = {}
        self.metrics_ports = {}
        self.host = OPERATOR_ADDRESS if network else "127.0.0.1"
        self._refractory_rounds = refractory_rounds
        self._operator, self._homes = (network.operator, network.homes) if network else ((), ())
        self._commands = {}
        self._roots = []
        folder.mkdir(parents=True, exist_ok=True)
        make_certificates(folder, self.host)
        self.signer = create_key(folder / "root.key")
        self.goal_signer = create_key(folder / "goal.key")
        self.set_goal(None)
        port = free_port()
        config = (needs.ROOT / "deploy/mosquitto/gridhue.conf").read_text()
        config = config.replace("/etc/mosquitto/gridhue", str(folder))
        config = config.replace("listener 8883", f"listener {port} {self.host}")
        self.broker = Mosquitto(folder, port, config, self._operator)

    def __enter__(self):
        self.broker.start()
        for name in self._commands:
            self.start(name)
        return self

    def __exit__(self, *_):
        for name in self.processes:
            self.kill(name)
        self.broker.kill()

    def enrol(self, name, role, parents=()):
        keys = (self.folder / "root.pub", self.folder / "ca.crt")
        parents = tuple(Parent(node=parent) for parent in parents)
        party = Enrolment(name, role, "main", self.host, self.broker.port, parents, *keys)
        enrol(party, self.folder, self.folder / name)
        return self.folder / name

    def add_root(self, name="root", parents=()):
        config = self.enrol(name, Role.ROOT, parents) / "aggregator.toml"
        (config.parent / "root.key").write_bytes((self.folder / "root.key").read_bytes())
        text = (
            f'round_s = {self.round_s}\ngoal_file = "../goal.csv"\ngoal_key_file = "../goal.pub"\n'
        )
        if self.round_s < 10:
            text += (
                "release_w_per_s = 2e5\n"  # the default is by the minute, and would take too long
            )
        for tier in ("green", "yellow", "red"):
            text += f'[[root.tiers]]\nname = "{tier}"\n'
            for key in ("enabled_fixed", "enabled_random", "disabled_fixed", "disabled_random"):
                text += f"{key}_rounds = {self._refractory_rounds}\n"
        self._roots.append(name)
        self._add_node(name, config, text)

    def add_node(self, name, parents):
        self._add_node(name, self.enrol(name, Role.NODE, parents) / "aggregator.toml", "")

    def add_fleet(self, parents, agents, loads=CHAPTER_LOADS, flags=()):
        config = self.enrol("home", Role.REHEARSAL, parents) / "fleet.toml"
        words = ["--agents", str(agents), *(f"--load={load}" for load in loads), *flags]
        self._commands["home"] = [*self._homes, *_gridhue("fleet", config), *words]

    def add_agent(self, name, parents, devices):
        """A real agent, with `devices` in place of the one that enrolment gives it."""
        config = self.enrol(name, Role.AGENT, parents) / "agent.toml"
        config.write_text(config.read_text().partition("[[device]]")[0] + devices)
        self._commands[name] = [*self._homes, *_gridhue("agent", config)]

    def start(self, name):
        with (self.folder / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(self._commands[name], stdout=log, stderr=log)

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def metrics(self, name):
        return scrape(self.metrics_ports[name])

    def set_goal(self, kilowatts):
        megawatts = "" if kilowatts is None else kilowatts / 1000
        draft = self.folder / "goal.draft"
        draft.write_text(f"seconds,goal_mw,level\n0,{megawatts},peak\n")
        draft.replace(self.folder / "goal.csv")
        for name in self._roots:
            if name in self.processes and self.processes[name].poll() is None:
                # Until a daemon is up, SIGHUP would end it.
                wait_for(lambda name=name: self._is_up(name))
                self.processes[name].send_signal(signal.SIGHUP)

    def rows(self):
        found = _ROW.findall(self.log("home"))
        return [Row(float(on), float(whole), int(n), int(bad)) for on, whole, n, bad in found]

    def next_rows(self, count):
        """Waits for that many more rounds of the fleet."""
        seen, turn_s = len(self.rows()), self.round_s / 20
        wait_for(lambda: len(self.rows()) >= seen + count, 120 + 2 * count * self.round_s, turn_s)
        return self.rows()[seen : seen + count]

    def _add_node(self, name, config, text):
        self.metrics_ports[name] = free_port()
        config.write_text(
            f"{config.read_text()}{text}[metrics]\nport = {self.metrics_ports[name]}\n"
        )
        self._commands[name] = [*self._operator, *_gridhue("aggregator", config)]

    def _is_up(self, name):
        """Whether it has a handler for SIGHUP, by the kernel's own word."""
        status = Path(f"/proc/{self.processes[name].pid}/status").read_text()
        return int(re.search(r"SigCgt:\s*(\w+)", status)[1], 16) >> (signal.SIGHUP - 1) & 1


def _gridhue(command, config):
    return [sys.executable, "-m", "gridhue", command, "--config", str(config)]
