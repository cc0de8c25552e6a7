"""Examines a node's config: its broker, its keys and goals, and its parents."""

import importlib.util
import os
import socket
from pathlib import Path

from aggregator.config import NodeBroker, RootSettings, read_node_config
from aggregator.goals import read_goals
from gridhue.checkup.findings import Finding, check_broker, check_secrets, check_uplink
from protocol.errors import InputError
from protocol.keys import public_path, read_signer, read_trust
from protocol.text import reason


async def examine(path: Path, wait_s: float) -> list[Finding]:
    config = read_node_config(path)
    findings = [await _broker(config.broker), *check_secrets(config.broker.password_file)]
    if config.root:
        findings += [_key(config.root), *check_secrets(config.root.key_file), *_goals(config.root)]
    if config.uplink:
        findings += (await check_uplink(config.uplink, wait_s))[0]
    return list(dict.fromkeys(findings))


async def _broker(broker: NodeBroker) -> Finding:
    if not broker.is_embedded:
        return await check_broker("broker", broker)
    if importlib.util.find_spec("amqtt") is None:
        fix = "in Gridhue's folder, run: pip install '.[aggregator]'"
        return Finding("broker", "the embedded broker is not installed", fix)
    family = socket.AF_INET6 if ":" in broker.host else socket.AF_INET
    try:
        socket.create_server((broker.host, broker.tcp_port), family=family).close()
    except OSError as error:
        if (await check_broker("broker", broker)).is_fault:
            return Finding("broker", f"{broker.address}: {reason(error)}", "choose another port")
        text = f"one runs on {broker.address}; unless it is this node's, set embedded = false"
        return Finding("broker", text, is_note=True)
    return Finding("broker", f"{broker.address} is free for the embedded broker")


def _key(root: RootSettings) -> Finding:
    if root.create_key and not os.path.lexists(root.key_file):
        return Finding("key", f"{root.key_file} will be made at the first start", is_note=True)
    try:
        signer, public = read_signer(root.key_file), public_path(root.key_file)
        if public.exists() and signer.public not in read_trust(public).keys:
            text = f"{public} does not list the key that signs, so agents given it obey nothing"
            return Finding("key", text, "restore the pair of files that belong together")
    except InputError as error:
        return Finding("key", str(error), "make one with 'gridhue keys'; if it is root's, use sudo")
    return Finding("key", f"{root.key_file} can sign")


def _goals(root: RootSettings) -> list[Finding]:
    findings = []
    for path, read in ((root.goal_file, read_goals), (root.goal_key_file, read_trust)):
        if path and read is read_trust and not path.exists():
            findings.append(
                Finding("goals", f"no signed goal is taken until {path} is there", is_note=True)
            )
        elif path:
            try:
                read(path)
                findings.append(Finding("goals", f"{path} can be read"))
            except InputError as error:
                findings.append(Finding("goals", str(error), "correct that file"))
    return findings or [
        Finding("goals", "with no goal_file or goal_key_file, nothing is shed", is_note=True)
    ]
