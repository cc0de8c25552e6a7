"""Zigbee plugs behind Zigbee2MQTT. There is no timer that works across makes."""

import json

from agent.config import ZigbeeSettings
from agent.drivers.plug import Plug, Wire, on_or_off, parse, table


class Zigbee2Mqtt(Plug):
    advice = (
        "check that Zigbee2MQTT uses the home's broker, that the plug is paired and has power, "
        "and that topic is the base topic, a slash and the plug's friendly name"
    )

    def __init__(self, settings: ZigbeeSettings, wire: Wire) -> None:
        super().__init__(settings.rated_w, wire)
        self._topic = settings.topic

    @property
    def topics(self) -> list[str]:
        return [self._topic, f"{self._topic}/availability"]

    def _query(self) -> None:
        self._wire.publish(f"{self._topic}/get", json.dumps({"state": ""}))

    def _command(self, on: bool, back_on_s: float | None) -> None:
        self._wire.publish(f"{self._topic}/set", json.dumps({"state": "ON" if on else "OFF"}))

    def _handle(self, topic: str, text: str) -> None:
        message = table(parse(text))
        if topic == self._topic:
            if (on := on_or_off(message.get("state"))) is not None:
                self._state(on)
            self._power(message.get("power"))
        elif (word := message.get("state", text)) == "online":  # older versions send the bare word
            self.connected()
        elif word == "offline":
            self._lose("it has left the Zigbee network")
