"""Where a node listens, and the address under which others reach it."""

import ipaddress
import re
import socket
from typing import NamedTuple

from cellcore.config.errors import InputError

LOOPBACK = "127.0.0.1"
ENB_PORT = 7700
DEFAULT_ENB = f"{LOOPBACK}:{ENB_PORT}"

_ADDRESS = re.compile(
    r"(?:tcp://)?(\*|\w[\w.-]{0,252}|\[[0-9a-fA-F:.]+\])(?::([0-9]{1,5}))?", re.ASCII
)


class Address(NamedTuple):
    host: str  # a name, an IPv4 address, or an IPv6 address in brackets
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def parse_address(option: str, text: str, default_port: int = 0) -> Address:
    match = _ADDRESS.fullmatch(text.strip())
    if match is None or int(match[2] or 0) > 65535:
        raise InputError(f"{option} {text!r:.80}: give HOST:PORT, such as {DEFAULT_ENB}")
    host = "0.0.0.0" if match[1] == "*" else match[1]
    return Address(host, default_port if match[2] is None else int(match[2]))


def resolve(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    """Names stand for IPv4 addresses, as they do for ZeroMQ."""
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        pass
    try:
        return ipaddress.ip_address(socket.gethostbyname(host))
    except (OSError, UnicodeError):
        raise InputError(f"cannot resolve the host name {host!r}") from None


def numeric(host: str) -> str:
    ip = resolve(host)
    return f"[{ip}]" if ip.version == 6 else str(ip)


def reachable_host(listening_on: str, enb: Address) -> str:
    """The host to tell others. An empty one means: wherever you reach the eNB."""
    if not resolve(listening_on).is_unspecified:
        return listening_on
    enb_ip = resolve(enb.host)
    if enb_ip.is_loopback or enb_ip.is_unspecified:
        return ""
    family = socket.AF_INET6 if enb_ip.version == 6 else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        try:
            probe.connect((str(enb_ip), enb.port))  # looks up the route, and sends nothing
        except OSError as error:
            raise InputError(
                f"no route to the eNB at {enb} ({error.strerror}); give --advertise to wait for one"
            ) from None
        return numeric(probe.getsockname()[0])
