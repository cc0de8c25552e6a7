"""An MQTT connection that keeps itself up. Everything is QoS 0, and nothing waits for later."""

import asyncio
import logging
import secrets
import socket
from collections.abc import Callable, Iterable
from random import Random
from typing import NoReturn

import aiomqtt

from protocol.errors import InputError, RunError
from protocol.settings import Broker

KEEPALIVE_S = 30
_TIMEOUT_S = 15.0
_FIRST_WAIT_S = 0.25
_STEADY_S = 10.0

log = logging.getLogger(__name__)

Handler = Callable[[str, bytes], None]


class Backoff:
    """Waits that double up to a limit, each cut by a random share so that a fleet spreads out."""

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._wait_s = _FIRST_WAIT_S

    def next_s(self, lasted_s: float, most_s: float = 15.0) -> float:
        """The wait after a connection that lasted this long."""
        self._wait_s = min(_FIRST_WAIT_S if lasted_s > _STEADY_S else 2 * self._wait_s, most_s)
        return self._wait_s * self._rng.uniform(0.25, 1)


class Session:
    """`will` is a topic and payload that the broker retains once we are gone.

    A retained message is old news, so it is dropped unless `retained` is set.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        topics: Iterable[str],
        on_message: Handler,
        *,
        on_connect: Callable[[], None] | None = None,
        will: tuple[str, bytes | str] | None = None,
        retained: bool = False,
    ) -> None:
        self.broker = broker
        self.most_wait_s = 15.0
        self._client_id = client_id
        self._topics = list(topics)
        self._on_message = on_message
        self._on_connect = on_connect
        self._will = will
        self._retained = retained
        self._client: aiomqtt.Client | None = None
        self._complaint = ""

    @property
    def connected(self) -> bool:
        return self._client is not None

    def publish(self, topic: str, payload: bytes | str, retain: bool = False) -> bool:
        """Sends now or never. False if there is no connection."""
        if self._client is None:
            return False
        # aiomqtt's own publish is a coroutine that costs a task and three turns of the loop.
        return not self._client._client.publish(topic, payload, 0, retain).rc

    async def run(self) -> NoReturn:
        backoff = Backoff(Random())
        while True:
            lasted_s = await self.attempt()
            await asyncio.sleep(backoff.next_s(lasted_s, self.most_wait_s))

    async def attempt(self) -> float:
        """Connects with a fresh client and serves until that fails. Returns how long it was up."""
        clock, since = asyncio.get_running_loop().time, None
        try:
            client = self._fresh_client()
            try:
                await self._connect(client)
                since, self._client, self._complaint = clock(), client, ""
                log.info("connected to the broker at %s", self.broker.address)
                if self._on_connect:
                    self._on_connect()
                # Messages go straight to the handler, so this ends only with the connection.
                await asyncio.shield(client._disconnected)
            finally:
                self._client = None
                _close(client, say_goodbye=self._will is None)
        except (aiomqtt.MqttError, InputError, OSError, ValueError) as error:
            complaint = "the connection was lost" if since else str(error)
            if complaint != self._complaint:
                self._complaint = complaint
                log.warning("no broker at %s: %s; trying again", self.broker.address, complaint)
        return 0.0 if since is None else clock() - since

    async def _connect(self, client: aiomqtt.Client) -> None:
        # The socket is opened in a thread, which a cancellation cannot stop.
        opening = asyncio.ensure_future(client.__aenter__())
        try:
            await asyncio.shield(opening)
        except asyncio.CancelledError:
            opening.add_done_callback(lambda _: _abandon(opening, client))
            raise
        if self._topics:
            granted = await client.subscribe([(topic, 0) for topic in self._topics])
            for topic, code in zip(self._topics, granted, strict=False):
                if getattr(code, "is_failure", False):
                    raise aiomqtt.MqttError(f"the broker refuses a subscription to {topic}")
        # Python 3.11's wait_for swallows a cancellation that meets the answer.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError

    def _fresh_client(self) -> aiomqtt.Client:
        deliver = self._deliver

        class Direct(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item)

        return aiomqtt.Client(
            self.broker.host,
            self.broker.tcp_port,
            username=self.broker.username,
            password=self.broker.read_password(),
            tls_context=self.broker.tls_context(),
            identifier=self._client_id,
            clean_session=True,
            keepalive=KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            will=aiomqtt.Will(*self._will, retain=True) if self._will else None,
            queue_type=Direct,
            logger=_QUIET,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    def _deliver(self, message: aiomqtt.Message) -> None:
        if message.retain and not self._retained:
            return
        try:
            self._on_message(message.topic.value, message.payload)
        except Exception:
            log.exception("a message could not be handled")


async def probe(broker: Broker) -> None:
    """Connects once. Raises `RunError` with the cause if that fails."""
    session = Session(broker, f"probe-{secrets.token_hex(4)}", (), lambda *_: None)
    client = session._fresh_client()
    try:
        await session._connect(client)
    except (aiomqtt.MqttError, OSError, ValueError) as error:
        raise RunError(f"no broker at {broker.address}: {error}") from None
    finally:
        _close(client, say_goodbye=True)


def _abandon(opening: "asyncio.Future[aiomqtt.Client]", client: aiomqtt.Client) -> None:
    if not opening.cancelled():
        opening.exception()
    _close(client, say_goodbye=True)


def _close(client: aiomqtt.Client, say_goodbye: bool) -> None:
    """Closes at once. aiomqtt would wait on a dead link, and leak the socket of a failed start."""
    paho = client._client
    # aiomqtt defers its requests to watch the socket. They must not outlive it.
    paho.on_socket_register_write = lambda *_: None
    client._disconnected.add_done_callback(lambda done: done.cancelled() or done.exception())

    def finish() -> None:
        if say_goodbye:
            paho.disconnect()
        paho.loop_write()
        paho._sock_close()

    asyncio.get_running_loop().call_soon(finish)


_QUIET = logging.getLogger(f"{__name__}.client")
_QUIET.setLevel(logging.CRITICAL)  # `attempt` says what went wrong, once
