"""From a device's settings to its driver."""

from agent import config
from agent.driver import FieldDriver
from agent.drivers.dry_run import DryRun
from agent.drivers.gpio import Gpio
from agent.drivers.mqtt_switch import MqttSwitch
from agent.drivers.plug import Wire
from agent.drivers.shelly import Shelly
from agent.drivers.tasmota import Tasmota
from agent.drivers.zigbee2mqtt import Zigbee2Mqtt


def open_driver(
    settings: config.AnyDevice, wire: Wire, shed: bool = False, same_boot: bool = False
) -> FieldDriver:
    """`shed` says that an earlier agent left the device off. A reboot since then has undone that
    for whatever hangs on this computer.
    """
    match settings:
        case config.DryRunSettings():
            return DryRun(settings.rated_w, on=not (shed and same_boot))
        case config.GpioSettings():
            return Gpio(settings, wire.clock, shed and same_boot)
        case config.ShellySettings():
            return Shelly(settings, wire)
        case config.TasmotaSettings():
            return Tasmota(settings, wire, shed)
        case config.ZigbeeSettings():
            return Zigbee2Mqtt(settings, wire)
        case config.MqttSwitchSettings():
            return MqttSwitch(settings, wire)
