"""Tables of UEs, as people save them."""

import codecs
import contextlib
import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from user_files import assert_same_arrays, refusal, write

import relaycell
from cellcore.config.settings import Scenario
from relaycell.inputs.ue_table import MAX_TABLE_BYTES, read_ue_table

CLEAN = """\
name,kind,x_m,y_m,rx_x_m,rx_y_m,relay,rate_kbps
café,cue,-160.5,95,,,1,
robot,d2d,145,-55.25,185.75,-80,2,1500
gate,cue,10,20,,,,64
"""
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path, said):
    return lambda content: read_ue_table(write(tmp_path / "ues.csv", content), Scenario(relays=2))


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


def test_a_clean_table(read):
    ues = read(CLEAN)
    assert ues.names == ("café", "robot", "gate")
    assert ues.is_d2d.tolist() == [False, True, False]
    assert ues.tx_xy_m.tolist() == [[-160.5, 95], [145, -55.25], [10, 20]]
    assert ues.rx_xy_m.tolist() == [[0, 0], [185.75, -80], [0, 0]]
    assert ues.relay_of.tolist() == [1, 2, 0]
    np.testing.assert_array_equal(ues.rate_kbps, [np.nan, 1500, 64])


SAVED = {
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "two marks": codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": EUROPEAN,
    "semicolons and points": CLEAN.replace(",", ";"),
    "Excel's sep line": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "Excel's Unicode text": EUROPEAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "upper case": HEADER.upper() + "".join(ROWS).replace("cue", "CUE").replace("d2d", "D2D"),
    "full-width letters": CLEAN.replace("cue", "ｃｕｅ"),
    "units in brackets": CLEAN.replace("_m", " (m)").replace("rate_kbps", "Rate [kbit/s]"),
    "stray spaces": CLEAN.replace(",", " , "),
    "no-break spaces": CLEAN.replace(",", "\xa0,"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,,,,\n"),
    "a title": "Campus survey, spring; kind of rough\n\n" + CLEAN,
    "comments": "# positions\n" + HEADER + "# indoors\n" + "".join(ROWS),
    "the header again": HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    "quotes": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "trailing commas": each_line(lambda line: line + ",,"),
    "short rows": each_line(lambda line: line.rstrip(",")),
    "spaces between cells": each_line(lambda line: "  ".join(c or "-" for c in line.split(","))),
    "units in cells": CLEAN.replace("1500", "1.5 Mbit/s").replace("145", "145m"),
    "a row of units": CLEAN.replace("_m", "").replace("_kbps\n", "\n,,m,m,m,m,,kbit/s\n"),
    "gzipped": gzip.compress(CLEAN.encode(), mtime=0),
    "another order": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "another column": each_line(lambda line: "notes," + line),
    "pandas' index": "," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "NaN for empty": CLEAN.replace("95,,,1,", "95,NaN,NaN,1.0,NaN"),
    "true minus signs": CLEAN.replace("-", "−"),
    "exponents": CLEAN.replace("1500", "1.5E+03"),
    "thousands": CLEAN.replace("1500", '"1,500"'),
    "European thousands": EUROPEAN.replace("1500", "1.500"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_however_it_is_saved(read, content):
    assert_same_arrays(read(content), read(CLEAN))


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Müller’s", 1252),
        ("Łódź", 1250),
        ("Библиотека", 1251),
        ("図書館カメラ", 932),
        ("图书馆", 936),
    ],
)
def test_a_code_page_is_guessed_aloud(read, said, name, page):
    assert read(f"name,kind,x_m,y_m\n{name},cue,1,2\n".encode(f"cp{page}")).names == (name,)
    assert f"code page {page}" in said.warnings


def test_a_stray_byte_spoils_no_other_name(read):
    data = "name,kind,x_m,y_m\nécran à côté,cue,1,2\n".encode() + b"caf\xe9,cue,3,4\n"
    assert read(data).names == ("écran à côté", "café")


WRONG = [
    ("", ": the file is empty"),
    (HEADER, ": there are no UEs below the header"),
    ("".join(ROWS), ": found no header"),
    (CLEAN.replace("x_m,y_m", "xn,y_m", 1), ", row 1: the column x_m is missing"),
    (CLEAN.replace("relay", "realy"), ", row 1: unknown column 'realy'; did you mean relay?"),
    (CLEAN.replace("rate_kbps", "rate_baud"), ", row 1: unknown column 'rate_baud'"),
    (CLEAN.replace("rate_kbps", "Rate"), ", row 3: 'Rate' names no unit; call it rate_kbps"),
    (CLEAN.replace("1500", "15 m"), ", row 3: rate_kbps '15 m' is not a number"),
    (CLEAN.replace("x_m,y_m", "x (yd),y_m", 1), ", row 1: the column x_m is missing"),
    (CLEAN.replace("name", "kind"), ", row 1: the column kind appears twice"),
    (CLEAN.replace("d2d", "drone"), ", row 3: kind is 'drone', but must be cue or d2d"),
    ("Title\n\n" + CLEAN.replace("145", "#REF!"), ", row 5: x_m '#REF!' is not a number"),
    (CLEAN.replace("145", "inf"), ", row 3: x_m 'inf' is not a number"),
    (CLEAN.replace("145", "5411932"), ", row 3: x_m is 5411932, but must be within 100,000 m"),
    (CLEAN.replace("-80", ""), ", row 3: a d2d row needs rx_y_m"),
    (CLEAN.replace("95,,", "95,7,"), ", row 2: rx_x_m must be empty for a cue"),
    (CLEAN.replace(",2,", ",3,"), ", row 3: relay is 3, but the scenario's relays are 1 to 2"),
    (CLEAN.replace(",2,", ",0,"), ", row 3: relay is 0, but"),
    (CLEAN.replace(",2,", ",1.5,"), ", row 3: relay is 1.5, but"),
    (CLEAN.replace("64", "-64"), ", row 4: rate_kbps is -64, but must be 0 to"),
    ("kind,x_m,y_m\ncue,1,5,2,5\n", ", row 2: more cells than the header's 3 columns; with commas"),
    ("kind;x_m;y_m\ncue;1.250;2\n", ", row 2: x_m '1.250' is ambiguous: it could be 1.25 or 1250"),
    (CLEAN.replace("café", '"café'), ", row 2: a quotation mark is left open"),
    (CLEAN + "Total,,1,2\n", ", row 5: kind is '', but must be cue or d2d; remove the row"),
    (CLEAN.replace("gate", "g" * 201), ", row 4: the name of UE 3 is longer than 200"),
    (CLEAN.replace("gate", "ga\0te"), ": not a text file, as line 4 holds a NUL byte"),
    (b"PK\x03\x04\x14\x00", ": this is a workbook or an archive, but it is damaged"),
    ("kind,x_m,y_m\n" + "cue,1,2\n" * 2049, ", row 2050: more UEs than the limit of 2,048"),
    (b" " * (MAX_TABLE_BYTES + 1), ": larger than the limit of 4,194,304 bytes"),
]


@pytest.mark.parametrize(("content", "cause"), WRONG, ids=[cause[2:40] for _, cause in WRONG])
def test_a_fault_is_named_with_file_and_row(read, content, cause):
    assert f"ues.csv{cause}" in refusal(read, content)


def test_the_limit_itself_is_allowed(read):
    assert len(read("kind,x_m,y_m\n" + "cue,1,2\n" * 2048).is_d2d) == 2048


def test_damage_gives_sound_positions_or_an_input_error(read):
    @given(
        st.integers(0, len(CLEAN)),
        st.integers(0, 9),
        st.binary(max_size=3) | st.sampled_from([b'"', b",", b";", b"\n", b"e999"]),
    )
    def check(at, cut, insert):
        data = CLEAN.encode()
        with contextlib.suppress(relaycell.InputError):
            ues = read(data[:at] + insert + data[at + cut :])
            assert np.isfinite([ues.tx_xy_m, ues.rx_xy_m]).all()

    check()


def test_the_table_reaches_the_result(tmp_path):
    """The gate has no relay of its own, and the café's is the farther one."""
    table = write(tmp_path / "ues.csv", CLEAN)
    cell = {"relay_positions_m": [[400, 0], [0, 20]], "access_shadowing_db": 0}
    result = relaycell.simulate(ues=table, **cell)
    assert result.names.tolist() == ["café", "robot", "gate"]
    assert result.requirement_bps.tolist() == [128e3, 1500e3, 64e3]
    assert result.relay_of.tolist() == [1, 2, 2]
    strongest = relaycell.simulate(ues=table, association="strongest", **cell)
    assert strongest.relay_of.tolist() == [2, 2, 2]
