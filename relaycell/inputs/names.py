"""The names that users give their UEs."""

import re
import unicodedata

from cellcore.config.errors import InputError

MAX_NAME_CHARS = 200
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufeff\ufffe\uffff]")


def one_line(text: str) -> str:
    """With plain spaces, and no control characters, which could act on a terminal."""
    return " ".join(_CONTROLS.sub(" ", unicodedata.normalize("NFC", text)).split())


def clean_name(text: str, ue_id: int) -> str:
    """Never empty."""
    name = one_line(text)
    if len(name) > MAX_NAME_CHARS:
        raise InputError(f"the name of UE {ue_id} is longer than {MAX_NAME_CHARS} characters")
    return name or f"ue-{ue_id}"
