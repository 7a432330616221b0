"""A message is one msgpack map in one frame."""

import math
import sys
from array import array
from functools import reduce
from operator import or_
from typing import Any

import msgspec
from msgspec.structs import replace
from pydantic import BaseModel, ValidationError

from cellcore.protocol import scheduling, traffic  # noqa: F401  (their messages are decoded too)
from cellcore.protocol.messages import VERSION, Message, sentence

MAX_FRAME_BYTES = 2**24
MAX_ENB_FRAME_BYTES = 2**30  # the eNB sends gains

KINDS = {kind.type: kind for kind in Message.__subclasses__()}
_SENT_ONLY_IF_CHANGED = (("link_model", "shannon"), ("backhaul", "orthogonal"))
_UNREADABLE = (msgspec.DecodeError, RecursionError, ValueError, TypeError, OverflowError)


class BadFrame(Exception):
    """A peer's fault, never our own. The frame is counted and dropped."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(sentence(detail)[:200])
        self.kind = kind


class OtherVersion(BadFrame):
    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__("other version", f"protocol version {fields['v']}, not {VERSION}")
        self.fields = fields


def _plain(value: Any) -> Any:
    """The rules of a cell are pydantic models. Released nodes refuse fields that came later."""
    if not isinstance(value, BaseModel):
        return value.item()  # a number of numpy's
    fields = {name: value.__dict__[name] for name in value.__pydantic_fields__}
    for name, default in _SENT_ONLY_IF_CHANGED:
        if fields.get(name) == default:
            del fields[name]
    return fields


def _model(kind: type[BaseModel], fields: object) -> BaseModel:
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        raise ValueError(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None


_pack = msgspec.msgpack.Encoder(enc_hook=_plain).encode
_unpack = msgspec.msgpack.Decoder(reduce(or_, KINDS.values()), dec_hook=_model).decode


def pack(message: Message) -> bytes:
    """In msgpack's shortest form, as results count bytes. msgspec leaves room for unset fields."""
    frame = _pack(message)
    if frame[0] == 0xDE and frame[2] < 16:
        return bytes([0x80 | frame[2]]) + frame[3:]
    return frame


def encode(message: Message, **header: Any) -> bytes:
    return pack(replace(message, v=VERSION, **header))


def decode(frame: bytes, max_bytes: int = MAX_FRAME_BYTES) -> Message:
    """Raises BadFrame, and nothing else, for whatever is not a well-formed message."""
    if len(frame) > max_bytes:
        raise BadFrame("oversized", f"{len(frame):,} bytes")
    try:
        message: Message = _unpack(frame)
    except _UNREADABLE as error:
        raise _diagnosis(frame, str(error)) from None
    if message.v != VERSION or not message.sender:
        raise _diagnosis(frame, "no sender")
    return message


def _diagnosis(frame: bytes, fault: str) -> BadFrame:
    try:
        fields = msgspec.msgpack.decode(frame)
    except _UNREADABLE:
        return BadFrame("malformed", "not msgpack")
    if type(fields) is not dict or type(fields.get("v")) is not int:
        return BadFrame("malformed", "no protocol version")
    if fields["v"] != VERSION:
        return OtherVersion(fields)
    kind = fields.get("type")
    if type(kind) is not str or kind not in KINDS:
        return BadFrame("malformed", f"no known type: {kind!r:.40}")
    return BadFrame("malformed", f"{kind}: {fault.replace('`$.', '`')}")


def capacities(data: bytes) -> "array[float]":
    """The bits of each millisecond, from little-endian float32."""
    if len(data) % 4:
        raise BadFrame("malformed", "`bits` is not a whole number of float32")
    bits = array("f", data)
    if sys.byteorder == "big":
        bits.byteswap()
    if not (math.isfinite(sum(bits)) and min(bits, default=0) >= 0):
        raise BadFrame("malformed", "one of `bits` is negative or not finite")
    return bits
