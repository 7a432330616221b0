"""A column's heading, read as a quantity and a unit: `Required rate (Mbit/s)`, `tx_x_km`."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# Each unit as a multiple of the one that the column's own name has.
_METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("km", "kilometres", "kilometers"), 1e3),
    **{"cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048},
}
_DEGREES = dict.fromkeys(("deg", "degree", "degrees"), 1.0)
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **{"us": 1e-6, "μs": 1e-6, "ns": 1e-9, "h": 3600.0, "hours": 3600.0, "days": 86400.0},
}
_KBPS = {
    prefix + amount + per: scale * bits
    for prefix, scale in {"": 1e-3, "k": 1.0, "kilo": 1.0, "m": 1e3, "mega": 1e3, "g": 1e6}.items()
    for amount, bits in {"b": 1, "bit": 1, "bits": 1, "byte": 8, "bytes": 8}.items()
    for per in ("ps", "s", "sec", "pers", "persec", "persecond")
}
_IN_BYTES = re.compile(r"B(ps|/s)")

_UE = "ue|user|device|node|terminal|vehicle|veh|person|agent|link"
_PLACE = "position|pos|coordinates?|coords?|location|loc|utm|gps|wgs84|of"
_TX = f"{_PLACE}|{_UE}|tx|transmitter|sender|source|src|from|1"
_RX = f"{_PLACE}|{_UE}|d2d|rx|receiver|destination|dest|dst|to|peer|2"
_ASKED = "required|req|requested|minimum|min|target|guaranteed|offered|data|bit|uplink|ul|qos|of"


class _Quantity(NamedTuple):
    """The words and units by which the heading of one quantity is known."""

    words: str  # the heading has one of these,
    others: str  # and any of these before and after it
    units: dict[str, float] | None = None
    vague: str = "(?!)"  # words that count only where no column has a better one


QUANTITIES = {
    "kind": _Quantity("kind", f"{_UE}|of", vague="type|class|category|mode|role"),
    "is_d2d": _Quantity("d2d|pair", "is|flag"),
    "name": _Quantity(
        "names?", f"{_UE}|track|of", vague=f"label|id|identifier|track|{_UE.removesuffix('|link')}"
    ),
    "relay": _Quantity(
        "relay|rn", "serving|served|by|assigned|associated|node|id|number|no|nr|index|of"
    ),
    "rate_kbps": _Quantity(
        "rate|requirement|demand|gbr|(?:required|min|minimum|target)throughput",
        f"{_ASKED}|{_UE}|rate|traffic|throughput",
        _KBPS,
        vague="throughput|traffic|load|qos|target|required|bandwidth",
    ),
    "time_s": _Quantity(
        "time|timestamp|t", "timestep|sim|simulation|elapsed|date|unix|utc|gps", _SECONDS
    ),
    "traffic": _Quantity("traffic(?:kind|type|model|class)|(?:kind|type)oftraffic", _UE),
    "deadline_ms": _Quantity(
        "deadline|(?:delay|latency)budget",
        f"{_UE}|packet",
        {unit: float(f"{1000 * seconds:g}") for unit, seconds in _SECONDS.items()},
    ),
    "d2d_mode": _Quantity("d2dmode", _UE),  # "mode" alone is the kind
    "x_m": _Quantity("x|easting|east", _TX, _METRES),
    "y_m": _Quantity("y|northing|north", _TX, _METRES),
    "rx_x_m": _Quantity("x|easting|east", _RX, _METRES),
    "rx_y_m": _Quantity("y|northing|north", _RX, _METRES),
    "longitude": _Quantity("longitude|long|lon|lng|x(?=.*deg)", _TX, _DEGREES),
    "latitude": _Quantity("latitude|lat|y(?=.*deg)", _TX, _DEGREES),
    "rx_longitude": _Quantity("longitude|long|lon|lng|x(?=.*deg)", _RX, _DEGREES),
    "rx_latitude": _Quantity("latitude|lat|y(?=.*deg)", _RX, _DEGREES),
}
_OWN = {
    column.replace("_", ""): column
    for column in (
        *("kind", "name", "x_m", "y_m", "rx_x_m", "rx_y_m", "relay", "rate_kbps", "time_s"),
        *("deadline_ms", "d2d_mode"),
    )
} | {"ratekbits": "rate_kbps", "relayid": "relay", "names": "name"}
_LONGEST = 60
OWN, USUAL, VAGUE = range(3)


class Heading(NamedTuple):
    """A column's heading, with the quantity and unit that it names."""

    text: str
    quantity: str
    scale: float | None  # to the quantity's own unit; None if the heading names no unit
    rank: int  # OWN, USUAL or VAGUE: of two columns for one quantity, the lower counts


def letters(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).lower())


def unit_scale(quantity: str, unit: str) -> float | None:
    """None if this is no unit of the quantity."""
    if unit == "°":
        unit = "deg"
    scale = (QUANTITIES[quantity].units or {}).get(letters(unit))
    return scale and scale * (8 if _IN_BYTES.search(unit) else 1)


@lru_cache(maxsize=1024)
def read_heading(text: str) -> Heading | None:
    plain = letters(text.replace("°", "deg"))
    bits = 8 if _IN_BYTES.search(text) else 1
    if plain in _OWN:
        return Heading(text, _OWN[plain], bits, OWN)
    if len(plain) > _LONGEST:
        return None
    for rank in (USUAL, VAGUE):
        for name, (words, others, units, vague) in QUANTITIES.items():
            core = words if rank == USUAL else vague
            unit = "|".join(units or ["(?!)"])
            if found := re.fullmatch(
                f"(?:{others})*(?:{core})(?:{others}|{core})*?(?:(?:in)?({unit}))?", plain
            ):
                scale = units[found[1]] * bits if units and found[1] else None
                return Heading(text, name, scale, rank)
    return None
