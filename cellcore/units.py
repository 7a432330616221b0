"""Conversions between dBm and watts."""

import math


def dbm_to_w(dbm: float) -> float:
    return math.pow(10.0, (dbm - 30.0) / 10.0)


def w_to_dbm(watts: float) -> float:
    return 10.0 * math.log10(watts) + 30.0
