"""Independent random streams from one seed."""

import zlib

import numpy as np


def stream(seed: int, purpose: str) -> np.random.Generator:
    """A stream for each purpose, so that drawing more of one thing never shifts another."""
    words = [zlib.crc32(purpose.encode()), seed]
    # NumPy takes an array of such words as it is, and gives the same numbers sooner.
    return np.random.default_rng(np.array(words, np.uint32) if 0 <= seed < 2**32 else words)
