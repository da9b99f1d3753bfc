"""Joins a Wi-Fi network, and receives frames as UDP datagrams."""

import errno
import socket

from rover_fw.config import Config
from wire_format.device.layout import MAX_PAYLOAD_BYTES


def join_wifi(config: Config) -> None:
    """Returns at once: the driver goes on connecting, and a link retries until it has."""
    import network

    station = network.WLAN(network.STA_IF)
    station.active(True)
    if not station.isconnected():
        station.connect(config.wifi_name, config.wifi_password)


class UdpLink:
    """Reads like a UART, except that a datagram always comes whole."""

    def __init__(self, config: Config) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._socket.bind(socket.getaddrinfo(config.udp_address, config.udp_port)[0][-1])
        self._socket.setblocking(False)

    def read(self, size: int) -> bytes | None:
        try:
            return self._socket.recv(2 * MAX_PAYLOAD_BYTES)
        except OSError as error:
            if error.errno != errno.EAGAIN:
                raise
            return None
