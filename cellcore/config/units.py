"""Conversions between dBm and watts, and the share of the time that turns bit/s/Hz into bit/s."""

import math

HOP_SHARE = 0.5  # a relay is half duplex, so each of the two hops has this much of a subframe


def dbm_to_w(dbm: float) -> float:
    return math.pow(10.0, (dbm - 30.0) / 10.0)


def w_to_dbm(watts: float) -> float:
    return 10.0 * math.log10(watts) + 30.0


def whole_ms(time_ms: float) -> int:
    """The air moves in steps, so what happens within one takes effect at its end."""
    return math.ceil(time_ms - 1e-6)
