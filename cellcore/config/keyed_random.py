"""Random numbers that follow from a key alone, so that the order of asking changes none."""

from hashlib import blake2b


def uniform(*key: int | str) -> float:
    """From 0 up to 1."""
    digest = blake2b(repr(key).encode(), digest_size=8).digest()
    return (int.from_bytes(digest) >> 11) / 2**53


def seed_for(purpose: str, seed: int) -> int:
    """What nodes are told of a seed. The seed itself would reveal the whole channel."""
    return int(uniform(purpose, seed) * 2**32)
