"""A message is one msgpack map in one frame."""

from collections.abc import Callable
from typing import Any

import msgpack
from pydantic import BaseModel, ValidationError

from cellcore.protocol.messages import VERSION, Message, sentence

MAX_FRAME_BYTES = 2**24
MAX_ENB_FRAME_BYTES = 2**30  # the eNB sends gains

_VALIDATORS = {kind.type: kind.__pydantic_validator__ for kind in Message.__subclasses__()}


class BadFrame(Exception):
    """A peer's fault, never our own. The frame is counted and dropped."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(sentence(detail)[:200])
        self.kind = kind


class OtherVersion(BadFrame):
    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__("other version", f"protocol version {fields['v']}, not {VERSION}")
        self.fields = fields


def encode(message: Message, **header: Any) -> bytes:
    return packer()({"v": VERSION, "type": message.type, **message.__dict__, **header})


def packer() -> Callable[[dict[str, Any]], bytes]:
    """From a message's fields to its frame. It reuses its buffer, so it is for one thread."""
    pack: Callable[[dict[str, Any]], bytes] = msgpack.Packer(default=_fields, buf_size=4096).pack
    return pack


def decode(frame: bytes, max_bytes: int = MAX_FRAME_BYTES) -> Message:
    """Raises BadFrame, and nothing else, for whatever is not a well-formed message."""
    if len(frame) > max_bytes:
        raise BadFrame("oversized", f"{len(frame):,} bytes")
    try:
        fields = msgpack.unpackb(frame)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise BadFrame("malformed", "not msgpack") from None
    if type(fields) is not dict or type(fields.get("v")) is not int:
        raise BadFrame("malformed", "no protocol version")
    if fields["v"] != VERSION:
        raise OtherVersion(fields)
    del fields["v"]
    kind = fields.pop("type", None)
    if type(kind) is not str or kind not in _VALIDATORS or not fields.get("sender"):
        raise BadFrame("malformed", "no known type, or no sender")
    try:
        message: Message = _VALIDATORS[kind].validate_python(fields)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        where = ".".join(map(str, fault["loc"]))
        raise BadFrame("malformed", f"{kind} {where}: {fault['msg']}") from None
    return message


def _fields(nested: BaseModel) -> dict[str, Any]:
    return {name: nested.__dict__[name] for name in nested.__pydantic_fields__}
