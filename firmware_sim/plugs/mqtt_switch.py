"""A plain MQTT switch, with the topics that Home Assistant's MQTT switch expects of one."""

from firmware_sim.plugs.firmware import Firmware


class SwitchFirmware(Firmware):
    """It cannot be asked: it retains its state, and tells each change."""

    words = ("OFF", "ON")
    low_power_w = 0.0

    @property
    def power_w(self) -> float:
        return self.load_w if self.on else self.low_power_w

    @property
    def topics(self) -> list[str]:
        return [f"{self.topic}/set"]

    @property
    def will(self) -> tuple[str, bytes]:
        return f"{self.topic}/status", b"offline"

    def greet(self) -> None:
        self._tell()
        self._say(f"{self.topic}/status", "online", retain=True)

    def press_button(self) -> None:
        self._move(not self.on)
        self._tell()

    def tell_power(self, watts: float | None = None) -> None:
        self._say(f"{self.topic}/power", f"{self.power_w if watts is None else watts:.1f}")

    def _handle(self, topic: str, text: str) -> None:
        if text in self.words and self._move(text == self.words[True]):
            self._tell()

    def _tell(self) -> None:
        self._say(f"{self.topic}/state", self.words[self.on], retain=True)
        self.tell_power()
