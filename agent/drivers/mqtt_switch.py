"""Anything with a command topic and a retained state topic. Its `off` may be a low-power mode."""

from agent.config import MqttSwitchSettings
from agent.device import TRIES
from agent.driver import Reading
from agent.drivers.plug import NO_BROKER, Plug, Wire, parse


class MqttSwitch(Plug):
    wants_retained = True  # it cannot be asked
    advice = (
        "check that it publishes its state to state_topic, retained, and that the payload is "
        "that of on or off"
    )

    def __init__(self, settings: MqttSwitchSettings, wire: Wire) -> None:
        super().__init__(settings.rated_w, wire)
        self._settings = settings
        self._available = True
        self._other_mode = False
        self._told_on = 0
        self._last: bool | None = None

    @property
    def topics(self) -> list[str]:
        s = self._settings
        return [topic for topic in (s.availability_topic, s.state_topic, s.power_topic) if topic]

    def read(self) -> Reading:
        return super().read()._replace(floor_w=self._settings.low_power_w)

    def switch(self, on: bool, back_on_s: float | None) -> None:
        # With no timer to set, a repeated order would only wait in vain for an answer.
        if on != self._on and not self._other_mode:
            self._told_on = self._told_on + 1 if on else 0
            super().switch(on, back_on_s)

    def connected(self) -> None:
        if self._on is None and self.problem == NO_BROKER:
            self._lose("it has not told its state yet")

    def disconnected(self) -> None:
        super().disconnected()
        self._last = None

    def poll(self) -> float:
        if self._wire.clock() >= self._answer_by:
            self._lose("it does not answer")
            # It tells only changes. Last seen on, and told so again and again, it is on.
            if self._last and self._available and self._told_on >= TRIES:
                self._state(True)
        return self._answer_by

    def _query(self) -> None:
        """The broker sends the retained state unasked."""

    def _command(self, on: bool, back_on_s: float | None) -> None:
        s = self._settings
        self._wire.publish(s.command_topic, s.on if on else s.off)

    def _handle(self, topic: str, text: str) -> None:
        s, word = self._settings, text.casefold()
        if topic == s.power_topic:
            self._power(parse(text))
            return
        if topic == s.availability_topic:
            self._available = word not in ("offline", "false", "0")
        else:
            self._last = {s.on.casefold(): True, s.off.casefold(): False}.get(word)
            self._other_mode = False
            if self._last is None:
                # A third mode, such as 'boost' or 'away', is the household's choice: leave it be.
                self._lose(f"its state is {text[:40]!r}, which is neither on nor off")
                self._other_mode = bool(text)
                return
        if not self._available:
            self._lose("it has left the network")
        elif self._last is not None:
            self._state(self._last)
