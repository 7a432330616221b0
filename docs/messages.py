"""Writes docs/messages.md from the classes of the messages: `python docs/messages.py`."""

import inspect
import re
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect as types

from cellcore.config.rules import Network, Radio, Tuning
from cellcore.protocol import codec, fields
from cellcore.protocol.messages import Message

PAGE = Path(__file__).with_suffix(".md")
HEAD = """\
# Messages and their fields

This page gives every field of every message, for writing a node of your own.
[The protocol](protocol.md) says when each is sent. `python docs/messages.py` writes this page from
the code.

Each line has a field's name, its type and any default in brackets, and then its meaning. The types
are msgpack's: `bin` is raw bytes, and an `int` may stand for a `float`. Numbers are finite, and
text has no control characters. An address is a `str` of the form `HOST:PORT`, with an IPv6 host in
square brackets.

A field with a default may be left out, though relaycell's nodes always send it. An *optional* field
is left out where it does not apply.
"""
_PLAIN = {
    "bool": "bool",
    "int": "int",
    "float": "float",
    "str": "str",
    "bytes": "bin",
    "any": "any",
}


def _span(low: Any, high: Any) -> str:
    """Limits that only keep a number finite are left out."""
    low = low if low is not None and low > -1e12 else None
    if high is not None and high < 1e12:
        return f" {low or 0:,.10g} to {high:,.10g}"
    return "" if low is None else f" ≥ {low:g}"


def _type(kind: Any) -> str:
    if isinstance(kind, types.UnionType):
        return " or ".join(map(_type, kind.types))
    if isinstance(kind, types.StructType | types.NamedTupleType | types.CustomType):
        return f"[{kind.cls.__name__}](#{kind.cls.__name__.lower()})"
    if isinstance(kind, types.ListType):
        return f"array of {_type(kind.item_type)}"
    if isinstance(kind, types.TupleType):
        return f"array of ({', '.join(map(_type, kind.item_types))})"
    if isinstance(kind, types.DictType):
        return f"map from {_type(kind.key_type)} to {_type(kind.value_type)}"
    if isinstance(kind, types.LiteralType):
        return " or ".join(f"`{value}`" for value in kind.values)
    if isinstance(kind, types.NoneType):
        return "nil"
    name = _PLAIN[type(kind).__name__.removesuffix("Type").lower()]
    return name + (_span(kind.ge, kind.le) if name in ("int", "float") else "")


def _meanings(kind: type) -> dict[str, str]:
    """The comment on the line above each field, or else at the end of its last line."""
    source = inspect.getsource(kind)
    found = {name: text for text, name in re.findall(r"(?m)^    # (.*)\n    (\w+): ", source)}
    name = ""
    for line in source.splitlines():
        if field := re.match(r"    (\w+): ", line):
            name = field[1]
        if name and (comment := re.search(r"\S  # (.*)", line)):
            found.setdefault(name, comment[1])
    return found


def _default(value: Any) -> str:
    if value is msgspec.NODEFAULT:
        return ""
    if value is msgspec.UNSET:
        return "optional"
    if value in ("", b"", [], {}):
        return "default empty"
    words = {"None": "nil", "False": "false", "0.0": "0"}
    return "default " + words.get(repr(value), repr(value).replace("'", "`"))


def _rows(kind: Any, skipped: tuple[str, ...] = ()) -> list[tuple[str, str, str]]:
    if hasattr(kind, "model_fields"):
        return [
            (
                name,
                _type(types.type_info(field.annotation)),
                "" if field.is_required() else _default(field.default),
            )
            for name, field in kind.model_fields.items()
        ]
    rows = []
    for field in types.type_info(kind).fields:
        default = field.default_factory() if callable(field.default_factory) else field.default
        if field.name not in skipped:
            unset = default is msgspec.NODEFAULT and not field.required
            rows.append(
                (field.name, _type(field.type), _default(msgspec.UNSET if unset else default))
            )
    return rows


def _section(title: str, kind: Any, skipped: tuple[str, ...] = ()) -> str:
    meanings = _meanings(kind)
    lines = [
        f"- `{name}` ({type_}{default and '; ' + default})"
        + (f": {meanings[name]}" if name in meanings else "")
        for name, type_, default in _rows(kind, skipped)
    ]
    return "\n\n".join(filter(None, [title, inspect.getdoc(kind), "\n".join(lines)])) + "\n"


def page() -> str:
    header = Message.__struct_fields__
    parts = [*fields.Part.__subclasses__(), fields.TraceRow, Network, Radio, Tuning]
    return "\n".join(
        [
            HEAD,
            _section("## The header", Message),
            "## Types of message\n",
            *(_section(f"### `{name}`", kind, header) for name, kind in codec.KINDS.items()),
            "## Parts of messages\n\nEach is a map, but TraceRow, which is an array.\n",
            *(_section(f"### {kind.__name__}", kind) for kind in parts),
        ]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
