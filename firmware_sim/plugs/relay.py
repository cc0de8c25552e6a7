"""A relay board on one of gpiozero's mock pins, with the load on its normally closed contact."""

from typing import Any


class RelayBoard:
    """Most boards pull in on a low level. A pin that is not an output leaves the coil idle."""

    def __init__(self, mock_factory: Any, pin: int, pulls_in_high: bool = False) -> None:
        self._pin = mock_factory.pin(pin)
        self._pulls_in_high = pulls_in_high

    @property
    def on(self) -> bool:
        return not (self._pin.function == "output" and self._pin.state == self._pulls_in_high)
