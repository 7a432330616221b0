"""Independent random streams from one seed."""

import zlib

import numpy as np


def stream(seed: int, purpose: str) -> np.random.Generator:
    """A stream for each purpose, so that drawing more of one thing never shifts another."""
    return np.random.default_rng([zlib.crc32(purpose.encode()), seed])
