"""Counts and rates in words, the same on the terminal and in the report."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def kbps(rate_bps: float) -> str:
    return f"{rate_bps / 1000:,.1f}"
