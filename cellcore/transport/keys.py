"""The cell key: one CURVE key pair, of which every node of a cell has a copy."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from cellcore.config.errors import InputError, cannot_write

_LABEL = "relaycell-key-1"
_MAX_BYTES = 4096


class CellKey(NamedTuple):
    public: bytes  # both in Z85
    secret: bytes

    def callback(self, domain: str, key: bytes) -> bool:
        """What pyzmq's authenticator asks: may the holder of this public key come in?"""
        return key == self.public


def write_key(path: Path) -> None:
    secret = z85.decode(zmq.curve_keypair()[1])
    text = f"# Secret: whoever has this file can join the cell.\n{_LABEL} {secret.hex()}\n"
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path} exists, and a key is never replaced; give --out FILE") from None
    except OSError as error:
        raise cannot_write(path, error) from None
    try:
        with open(descriptor, "w") as file:
            file.write(text)
    except OSError as error:
        path.unlink()
        raise cannot_write(path, error) from None


def read_key(path: Path) -> CellKey:
    """The key is plain ASCII, so without NULs it reads the same however the file was saved."""
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_BYTES).replace(b"\0", b"").decode("latin-1").lower()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    found = re.findall(rf"{_LABEL}\W+([0-9a-f]{{64}})\b", text.replace("\xc2", ""))
    if len(found) != 1:
        raise InputError(f"{path} does not hold one cell key; `relaycell keygen` makes one")
    secret = z85.encode(bytes.fromhex(found[0]))
    return CellKey(zmq.curve_public(secret), secret)
