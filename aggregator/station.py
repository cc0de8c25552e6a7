"""A node on the network: its broker, its uplink, multicast, and its keys and goals on disk."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import NamedTuple

from aggregator.config import NodeConfig
from aggregator.goals import GoalSchedule, read_goals
from aggregator.node import Node
from aggregator.sources import Sources
from protocol import multicast, topics
from protocol.keys import Signer, Trust, TrustFile, create_key, read_signer, read_trust
from protocol.link import Clock, Link
from protocol.messages import decode_goal
from protocol.session import Session, private_id
from protocol.wire import RejectedError

_LONGEST_SLEEP_S = 1.0


class Setup(NamedTuple):
    """A config, with what its files held."""

    config: NodeConfig
    signer: Signer | None
    schedule: GoalSchedule | None


def load_setup(config: NodeConfig) -> Setup:
    """Reads every file that the config names, so that a bad one is refused before any change."""
    config.broker.check_files()
    if config.uplink:
        config.uplink.broker.check_files()
        if config.uplink.root_key_file.exists():
            read_trust(config.uplink.root_key_file)
    if (root := config.root) is None:
        return Setup(config, None, None)
    if root.goal_key_file and root.goal_key_file.exists():
        read_trust(root.goal_key_file)
    path = root.goal_file
    schedule = read_goals(path, root.goal_level, root.goal_kind) if path else None
    new = root.create_key and not root.key_file.exists()
    return Setup(config, (create_key if new else read_signer)(root.key_file), schedule)


class Station:
    def __init__(
        self, setup: Setup, clock: Clock = time.monotonic, unix_time: Clock = time.time
    ) -> None:
        config = setup.config
        self._clock = clock
        self._goal_topic = topics.goal(config.fleet)
        self._broadcast_topic = topics.broadcast(config.fleet, config.name)
        self._multicast = config.multicast and multicast.Sender(config.multicast)
        self._goal_keys: TrustFile | None = None
        self._last_goal = b""
        self._news = asyncio.Event()
        self.node = Node(config, setup.signer, self._publish, unix_time, clock())
        state_file = config.state_dir / f"{config.name}.json" if config.state_dir else None
        self._sources = Sources(
            self.node.agenda, state_file if config.root else None, unix_time, clock()
        )
        goals = {self._goal_topic: self._take_goal} if config.root else {}
        self.session = Session(
            config.broker,
            private_id(),
            [*self.node.topics, *goals],
            self._receive,
            on_connect=self._on_connect,
        )
        self.link = config.uplink and Link(config.uplink, config.name, self.node, clock, goals)
        self.apply(setup)

    def apply(self, setup: Setup) -> None:
        """Takes what can change with the connections up: limits, keys, goals, tiers and tuning."""
        self.node.reconfigure(setup.config, setup.signer, self._clock())
        if root := setup.config.root:
            start = root.goal_start.timestamp() if root.goal_start else None
            self._sources.take_file(setup.schedule, start, self._clock())
            self._goal_keys = TrustFile(root.goal_key_file) if root.goal_key_file else None
            if self._goal_keys is None:
                self._sources.drop_signed()
        self._news.set()

    async def connect(self) -> None:
        """Keeps the connections up, until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.session.run())
            if self.link:
                tasks.create_task(self.link.run())

    async def pace(self, on_turn: Callable[[], None]) -> None:
        """Keeps time, until it is cancelled. Whoever moves the clock by hand calls `poll`."""
        while True:
            self._news.clear()
            self.poll()
            on_turn()
            wait_s = self.node.due - self._clock() if self.session.connected else _LONGEST_SLEEP_S
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(wait_s, _LONGEST_SLEEP_S)):
                    await self._news.wait()

    def poll(self) -> None:
        if self.node.broadcast:
            self.session.most_wait_s = min(self.node.broadcast.round_s, 15.0)
        # A round that no child can hear would only mislead the estimator.
        if self.session.connected:
            self.node.poll(self._clock())
        if self.link:
            self.link.poll()

    def _on_connect(self) -> None:
        self.node.listen_first(self._clock())
        self._news.set()

    def _publish(self, topic: str, payload: bytes) -> None:
        self.session.publish(topic, payload)
        if self._multicast and topic == self._broadcast_topic:
            self._multicast.send(payload)

    def _receive(self, topic: str, payload: bytes) -> None:
        if topic == self._goal_topic:
            self._take_goal(payload)
        else:
            self.node.receive(topic, payload, self._clock())

    def _take_goal(self, payload: bytes) -> None:
        if self.link and payload == self._last_goal:
            self._last_goal = b""
            return  # a standby hears each goal on both of its connections
        try:
            trust = self._goal_keys.current() if self._goal_keys else Trust()
            goal = decode_goal(payload, trust, self.node.config.fleet)
            self._sources.take_signed(goal, self._epoch_began_at(goal.epoch), self._clock())
            self._last_goal = payload
        except RejectedError as error:
            self.node.rejected[error.reason] += 1

    def _epoch_began_at(self, epoch: int) -> float | None:
        if root := self.node.root:
            return root.began_at if root.epoch == epoch else None
        return self.link.uplink.freshness.epoch_began_at(epoch) if self.link else None
