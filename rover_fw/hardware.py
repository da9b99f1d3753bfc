"""What a board does once, at start-up: it reads its files, and opens its UARTs and its link."""

import sys

import machine

from rover_fw.config import Config
from rover_fw.config_file import CONFIG_FILE, KEY_FILE, parse_config, parse_key

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from rover_fw.loop import Stream

    Write = Callable[[bytes], object]

_UART_BUFFER_BYTES = 2048  # 170 ms at 115200 baud
_NO_SUCH_FILE = 2


def start() -> "tuple[Config, bytes | None, Stream, Stream, Write]":
    """The settings, the key, the receiver, the link and the output."""
    name = CONFIG_FILE
    try:
        config = parse_config(_read_text(name) or "")
        name = KEY_FILE
        key_text = _read_text(name)
        key = None if key_text is None else parse_key(key_text)
    except ValueError as error:
        raise ValueError("%s: %s" % (name, error))  # noqa: B904
    receiver = _open_uart(config, "receiver")
    link = _open_link(config)
    output = {"console": sys.stdout.buffer, "receiver": receiver, "link": link}[config.output]
    return config, key, receiver, link, getattr(output, "write")  # noqa: B009


def _read_text(name: str) -> str | None:
    try:
        with open(name, "rb") as file:
            text: str = file.read().decode()
            return text
    except UnicodeError:
        raise ValueError("save it as UTF-8")  # noqa: B904
    except OSError as error:
        if error.errno != _NO_SUCH_FILE:
            raise
        return None


def _open_uart(config: Config, role: str) -> machine.UART:
    options: dict[str, Any] = {"rxbuf": _UART_BUFFER_BYTES, "timeout": 0}
    if config.output == role:
        options["txbuf"] = _UART_BUFFER_BYTES  # a whole epoch, so that writing does not wait
    for name in ("tx", "rx"):
        number = getattr(config, "%s_%s_pin" % (role, name))
        if number >= 0:
            options[name] = machine.Pin(number)
    number, baud = getattr(config, role + "_uart"), getattr(config, role + "_baud")
    return machine.UART(number, baud, **options)


def _open_link(config: Config) -> "Stream":
    if config.link == "uart":
        return _open_uart(config, "link")
    from rover_fw.wifi import UdpLink, join_wifi

    if config.wifi_name:
        join_wifi(config)
    if config.link == "udp":
        return UdpLink(config)
    from rover_fw.mqtt import MqttLink

    return MqttLink(config)
