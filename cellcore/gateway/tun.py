"""`--tun`: a network namespace for each end of a UE's flow, with a TUN device in each. Linux only.

Both belong to this process's descriptors, so the system removes them however it ends. Their names
for `ip netns exec` are links to those descriptors; `clear_names` removes any that lead nowhere.
"""

import os
import socket
import struct
import sys
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from cellcore.config.errors import InputError
from cellcore.gateway.hub import BURST, HEADER, READ, Hub, Listener

NAMES = Path("/run/netns")
NEAR_IP, FAR_IP = "10.45.0.2", "10.45.0.1"
_DEVICE = b"cell0"

# From Linux's headers.
_CLONE_NEWNET = 0x40000000
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI, _IFF_UP = 0x400454CA, 0x0001, 0x1000, 0x0001
_SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFDSTADDR, _SIOCSIFTXQLEN = 0x8914, 0x8916, 0x8918, 0x8943


def names_of(ue: int) -> tuple[str, str]:
    return f"relaycell-ue{ue}", f"relaycell-far{ue}"


def advice(ue: int) -> list[str]:
    near, far = names_of(ue)
    return [
        f"to run a program at the far end of ue-{ue}: ip netns exec {far} iperf3 -s",
        f"and one that sends to it as ue-{ue}: ip netns exec {near} iperf3 -c {FAR_IP}",
        f"{near} ({NEAR_IP}) reaches only {far} ({FAR_IP}): not this machine's network, and no "
        "other UE, as each has these two addresses to itself",
    ]


def clear_names() -> None:
    """Those that a killed process has left."""
    for name in NAMES.glob("relaycell-*"):
        with suppress(OSError):
            if name.is_symlink() and not _leads_to_a_namespace(name):
                name.unlink()


def _leads_to_a_namespace(name: Path) -> bool:
    try:
        return os.readlink(name.readlink()).startswith("net:")
    except FileNotFoundError:
        return False


class TunListener(Listener):
    def __init__(self, hub: Hub, index: int, ue: int) -> None:
        super().__init__(hub, index)
        if sys.platform != "linux":
            raise InputError(f"--tun {ue} needs Linux's network namespaces; use --forward")
        clear_names()
        near, far = names_of(ue)
        with ExitStack() as made:
            try:
                self._near = _end(made, near, NEAR_IP, FAR_IP)
                self._far = _end(made, far, FAR_IP, NEAR_IP)
            except FileExistsError:
                raise InputError(f"--tun {ue}: another run has the namespace {near}") from None
            except PermissionError:
                raise InputError(
                    f"--tun {ue} needs the right to make a network namespace: run it with sudo, "
                    "or use --forward, which needs none"
                ) from None
            except OSError as error:
                raise InputError(f"--tun {ue}: cannot make a TUN device: {error}") from None
            self._made = made.pop_all()
        self._names = {self._near: near, self._far: far}  # of the devices that still exist

    def arrange(self) -> None:
        self.hub.want(self._near, READ * (self._near in self._names), self._take_in)
        self.hub.want(self._far, READ * (self._far in self._names), self._take_reply)

    def let_out(self, connection: int, kind: int, data: bytes) -> None:
        _write(self._far, data)

    def close(self) -> None:
        self._made.close()

    def _take_in(self, _: int) -> None:
        for packet in self._read(self._near):
            self.hub.offer(HEADER.pack(self.index, 0, 0) + packet, len(packet))

    def _take_reply(self, _: int) -> None:
        for packet in self._read(self._far):
            self.hub.reply(partial(_write, self._near, packet), len(packet))

    def _read(self, device: int) -> list[bytes]:
        packets = []
        try:
            for _ in range(BURST):
                packets.append(os.read(device, 2**16))
        except BlockingIOError:
            pass
        except OSError:
            gone = f"the device {_DEVICE.decode()} in {self._names.pop(device)} is gone"
            self.hub.warn(gone, f"{gone}, so --tun carries nothing there for the rest of the run")
        return packets


def _write(device: int, packet: bytes) -> None:
    with suppress(OSError):
        os.write(device, packet)


def _end(made: ExitStack, name: str, own_ip: str, peer_ip: str) -> int:
    """The device's descriptor. Only the thread that makes a namespace enters it."""
    from concurrent.futures import ThreadPoolExecutor  # most UEs never need these modules

    with ThreadPoolExecutor(1) as thread:
        namespace, device = thread.submit(_make, made, own_ip, peer_ip).result()
    NAMES.mkdir(exist_ok=True)
    (NAMES / name).symlink_to(f"/proc/{os.getpid()}/fd/{namespace}")
    made.callback((NAMES / name).unlink, missing_ok=True)
    return device


def _make(made: ExitStack, own_ip: str, peer_ip: str) -> tuple[int, int]:
    import ctypes
    from fcntl import ioctl

    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    made.callback(os.close, namespace := os.open("/proc/thread-self/ns/net", os.O_RDONLY))
    with suppress(OSError):  # IPv6's own chatter would count as the UE's traffic
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    made.callback(os.close, device := os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK))
    ioctl(device, _TUNSETIFF, struct.pack("16sH22x", _DEVICE, _IFF_TUN | _IFF_NO_PI))
    with socket.socket(type=socket.SOCK_DGRAM) as control:
        for request, ip in ((_SIOCSIFADDR, own_ip), (_SIOCSIFDSTADDR, peer_ip)):
            address = struct.pack("16sH2x4s16x", _DEVICE, socket.AF_INET, socket.inet_aton(ip))
            ioctl(control, request, address)
        ioctl(control, _SIOCSIFTXQLEN, struct.pack("16si20x", _DEVICE, 5000))
        for name in (_DEVICE, b"lo"):
            ioctl(control, _SIOCSIFFLAGS, struct.pack("16sH22x", name, _IFF_UP))
    return namespace, device
