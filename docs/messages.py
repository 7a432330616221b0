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

[The protocol](protocol.md) says when each is sent. `python docs/messages.py` writes this page from
the code.

The types are msgpack's: `bin` is raw bytes, and an `int` may stand for a `float`. Numbers are
finite, and text has no control characters. A field with a default may be left out; relaycell's
nodes send it all the same, so an absent value arrives as nil. A field marked *unset* is left out
where it does not apply. An address is a `str` of the form `HOST:PORT`, with an IPv6 host in
brackets.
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
    """The comment at the end of each field's last line."""
    found, name = {}, ""
    for line in inspect.getsource(kind).splitlines():
        if field := re.match(r"    (\w+): ", line):
            name = field[1]
        if "  # " in line and name:
            found.setdefault(name, line.split("  # ")[1])
    return found


def _default(value: Any) -> str:
    if value is msgspec.NODEFAULT:
        return ""
    words = {"UNSET": "*unset*", "None": "nil", "False": "false", "0.0": "0"}
    return words.get(repr(value), "empty" if value in ("", b"", [], {}) else repr(value))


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
            rows.append((field.name, _type(field.type), "*unset*" if unset else _default(default)))
    return rows


def _section(title: str, kind: Any, skipped: tuple[str, ...] = ()) -> str:
    meanings, rows = _meanings(kind), _rows(kind, skipped)
    lines = [
        f"| `{n}` | {type_} | {default} | {meanings.get(n, '')} |" for n, type_, default in rows
    ]
    table = (
        ["", "| field | type | default | meaning |", "|---|---|---|---|", *lines] if rows else []
    )
    return "\n".join([title, "", inspect.getdoc(kind) or "", *table]) + "\n"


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
