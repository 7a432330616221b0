"""Channels as files."""

from dataclasses import fields
from pathlib import Path
from typing import IO, Any

import numpy as np

from cellcore.errors import InputError
from cellcore.radio.channel import Channel


def read_channel(path: Path) -> Channel:
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays: dict[str, Any] = dict(file)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    if "names" in arrays:
        arrays["names"] = tuple(arrays["names"].tolist())
    return Channel(**arrays)


def write_channel(channel: Channel, file: IO[bytes]) -> None:
    arrays = {field.name: getattr(channel, field.name) for field in fields(channel)}
    np.savez(file, **{name: array for name, array in arrays.items() if array is not None})
