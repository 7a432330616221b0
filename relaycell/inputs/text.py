"""Reads the text files that users write, however they were saved."""

import codecs
import gzip
import io
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cellcore.config.errors import InputError
from relaycell.inputs.error_context import error_context

HEAD_BYTES = 2**22
_SAMPLE_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a .npz file, not plain text (a table goes to --ues, "
    "and a file of gains to --channels)",
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old format, or one with a password "
    "(save it as .xlsx with none, or as CSV)",
    b"MATLAB 5.0 MAT": "a MATLAB file, not plain text (a file of gains goes to --channels)",
    b"MATLAB 7.3 MAT": "a MATLAB file, not plain text (a file of gains goes to --channels)",
    b"\x1f\x8b": "a compressed file, not plain text",
    b"PAR1\x15": "a Parquet file (save it as CSV, or have SUMO write CSV or XML)",
    b"{\\rtf": "rich text, not plain text",
}
# Windows code pages in the order in which they are tried, with the scripts that each is for.
_CODE_PAGES = {
    "cp1252": ("LATIN",),
    "cp1250": ("LATIN",),
    "cp1251": ("CYRILLIC",),
    "cp932": ("CJK", "HIRAGANA", "KATAKANA"),
    "cp936": ("CJK", "LATIN"),
}
_SIGNS = set("\xa0°±²µ×·§€£©®«»–—‘’‚“”„…•º")


class Text(NamedTuple):
    """The decoded content of a text file."""

    content: str  # every line ends in \n
    guessed: str | None = None  # the code page, where the file is not Unicode


class Stream(NamedTuple):
    """A text file of any length, decoded block by block."""

    head: Text  # the first few megabytes, which is all of most files
    blocks: Iterator[str]  # all of it; as in `head`, lines end in \n

    def lines(self) -> Iterator[str]:
        rest = ""
        for block in self.blocks:
            *whole, rest = (rest + block).split("\n")
            yield from (line + "\n" for line in whole)
            if len(rest) > HEAD_BYTES:
                raise InputError(f"a line is longer than {HEAD_BYTES:,} characters")
        if rest:
            yield rest


def read_text(path: Path, max_bytes: int) -> Text:
    with error_context(path), open_bytes(path) as file:
        data = file.read(max_bytes + 1)
        _check_size(len(data), max_bytes)
        return _text(data)


@contextmanager
def open_bytes(path: Path) -> Iterator[io.BufferedReader]:
    """A pipe can be opened only once, so readers `peek` at this to tell a file's format."""
    try:
        with path.open("rb") as file:
            yield file
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the compressed file is damaged, or ends early") from None
    except OSError as error:
        raise InputError(str(error.strerror)) from None


def stream_text(file: io.BufferedReader, max_bytes: int) -> Stream:
    """Text of any length, plain or gzipped. Its first megabytes decide the encoding."""
    _check_size(os.fstat(file.fileno()).st_size, max_bytes)
    source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    data = source.read(HEAD_BYTES + 1)
    _check_size(len(data), max_bytes)
    if len(data) <= HEAD_BYTES:
        whole = _text(data)
        return Stream(whole, iter([whole.content]))
    encoding = _marked_encoding(data)
    head = _text(data[: _SAMPLE_BYTES if encoding else data.rfind(b"\n") + 1 or None])

    def blocks() -> Iterator[str]:
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(encoding or head.guessed or "utf-8")(), translate=True
        )
        block, size = data, 0
        try:
            while block:
                _check_size(size := size + len(block), max_bytes)
                yield decoder.decode(block).replace("\ufeff", "")
                block = source.read(_SAMPLE_BYTES)
            yield decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            raise _undecodable(error) from None

    return Stream(head, blocks())


def _check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"larger than the limit of {max_bytes:,} bytes")


def _undecodable(error: UnicodeDecodeError) -> InputError:
    return InputError(f"not valid {error.encoding} text; save it as UTF-8")


def _text(data: bytes) -> Text:
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"this is {what}")
    try:
        content, guessed = _decoded(data)
    except UnicodeDecodeError as error:
        raise _undecodable(error) from None
    content = content.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in content:
        line = content.count("\n", 0, content.index("\x00")) + 1
        raise InputError(f"not a text file, as line {line} holds a NUL byte")
    return Text(re.sub("\r+\n|\r", "\n", content), guessed)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 with no mark, every other byte of plain letters and digits is 0.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(data: bytes) -> Text:
    if encoding := _marked_encoding(data):
        return Text(data.decode(encoding))
    try:
        return Text(data.decode())
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
    if mixed := _mostly_utf8(data):
        return Text(mixed, "cp1252")
    page = next((page for page in _CODE_PAGES if _fits(data, page)), "cp1252")
    return Text(data.decode(page, errors="replace"), page)


def _mostly_utf8(data: bytes) -> str | None:
    """UTF-8 to which an older program has added a little Western text."""
    text = data.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if 3 * len(stray.findall(text)) > sum(not sign.isascii() for sign in text):
        return None
    if any(_fits(data, page) for page in ("cp932", "cp936")) and not re.search("[À-ÿ]", text):
        return None  # their pairs of bytes are often valid UTF-8 by chance
    return stray.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _fits(data: bytes, page: str) -> bool:
    """Whether this code page turns the bytes into words that someone could have written."""
    try:
        text = data.decode(page)
    except UnicodeDecodeError:
        return False
    if re.search(r"£[^\W\d]", text):  # a Polish Ł, read as Western text
        return False
    scripts = _CODE_PAGES[page]
    for run in set(re.findall(r"[^\x00-\x7f]+", text)):
        letters = "".join(sign for sign in run if sign not in _SIGNS)
        if not all(unicodedata.name(letter, "").startswith(scripts) for letter in letters):
            return False
        if scripts[0] == "LATIN" and len(letters) > 3:
            return False
        if letters not in (letters.lower(), letters.upper(), letters.title()):
            return False
    return True
