"""Workbooks. LibreOffice 7.4 saved the `formulas` and `error` files, and openpyxl `uncomputed`.

Each has a sheet of notes, a hidden older table, and the UEs of clean.csv from cell B4 on.
"""

import contextlib
import io
import subprocess
import sys
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import CASES
from user_files import assert_same_arrays, refusal, write

from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from relaycell.inputs.loading import load_cell
from relaycell.inputs.ue_table import read_ue_table

TABLES = CASES / "tables"
XLSX = ("formulas.xlsx", "xl/worksheets/sheet3.xml")
ODS = ("formulas.ods", "content.xml")
END_OF_TABLE = "</table:table>"


@pytest.fixture
def read(tmp_path, said):
    def ues(given):
        path = write(tmp_path / "given", given) if isinstance(given, bytes) else TABLES / given
        return read_ue_table(path, Scenario())

    return ues


def changed(name, part, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(TABLES / name) as book, zipfile.ZipFile(packed, "w", 8) as copy:
        for member in book.namelist():
            data = book.read(member)
            copy.writestr(member, change(data.decode()) if member == part else data)
    return packed.getvalue()


def replaced(name, part, old, new):
    def change(text):
        assert old in text
        return text.replace(old, new, 1)

    return changed(name, part, change)


def ods_rows(rows, columns, content):
    return (
        f'<table:table-row table:number-rows-repeated="{rows}"><table:table-cell '
        f'table:number-columns-repeated="{columns}" {content}</table:table-cell></table:table-row>'
    )


@pytest.mark.parametrize("name", ["formulas.xlsx", "formulas.ods"])
def test_the_visible_sheet_with_the_columns_gives_its_stored_values(read, said, name):
    assert_same_arrays(read(name), read("clean.csv"))
    assert "read the sheet 'UEs', and not 'Old'" in said.warnings


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("error.xlsx", "row 6: Rate (Mbit/s) '#DIV/0!' is not a number"),
        ("error.ods", "row 6: Rate (Mbit/s) '#DIV/0!' is not a number"),
        ("uncomputed.xlsx", "row 5: Rx X (m) '=(a formula with no stored value)' is not a number"),
    ],
)
def test_a_formula_with_no_number_does_not_pass_for_an_empty_cell(read, name, cause):
    assert cause in refusal(read, name)


def test_formatted_empty_cells_count_for_nothing(read):
    blank = replaced(*ODS, END_OF_TABLE, ods_rows(1_000_000, 1024, ">") + END_OF_TABLE)
    assert_same_arrays(read(blank), read("clean.csv"))
    far = '<row r="1048576"><c r="XFD1048576" s="1"/></row></sheetData>'
    assert_same_arrays(read(replaced(*XLSX, "</sheetData>", far)), read("clean.csv"))


@pytest.mark.parametrize("rename", [str.upper, lambda part: part.replace("/", "\\")])
def test_parts_are_surveyed_however_they_are_spelt(read, rename):
    packed = io.BytesIO()
    with zipfile.ZipFile(TABLES / "error.xlsx") as book, zipfile.ZipFile(packed, "w") as copy:
        for member in book.namelist():
            copy.writestr(rename(member), book.read(member))
    assert "row 6: Rate (Mbit/s) '#DIV/0!'" in refusal(read, packed.getvalue())


def test_tracks_may_be_a_workbook(tmp_path, said):
    book = replaced("formulas.ods", "content.xml", "Serving relay", "Time (s)")
    cell = load_cell(mobility=write(tmp_path / "tracks.ods", book), settings={})
    assert [track.time_ms.tolist() for track in cell.tracks] == [[2000], [2000], [3000]]
    assert cell.channel.tx_xy_m.tolist() == [[150.5, 20], [-50.25, 120], [-80, -150.75]]


NUMBER = 'office:value-type="float" office:value="1">'
SPACES = 'office:value-type="string"><text:p><text:s text:c="2000000000"/></text:p>'
WRONG = {
    "unpacks to": lambda: changed(*XLSX, lambda text: text + " " * 2**26),
    "reaches to row 1,048,576 and column 16,384": lambda: replaced(
        *XLSX, "</sheetData>", '<row><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    ),
    "may span 4,194,304 cells": lambda: replaced(
        *ODS, END_OF_TABLE, ods_rows(10**6, 1000, NUMBER) + END_OF_TABLE
    ),
    "more than the limit of 134,217,728 characters": lambda: replaced(
        *ODS, END_OF_TABLE, ods_rows(1, 1, SPACES) + END_OF_TABLE
    ),
    "damaged, in its part": lambda: replaced(
        *XLSX, "<worksheet", '<!DOCTYPE w [<!ENTITY a "1">]><worksheet'
    ),
    "it is damaged": lambda: (TABLES / "survey.xlsx").read_bytes()[:3000],
    "goes to --channels": lambda: (CASES / "cell-24.npz").read_bytes(),
    "save it as .xlsx": lambda: b"\xd0\xcf\x11\xe0" + bytes(100),
}


@pytest.mark.parametrize("cause", WRONG)
def test_a_fault_is_named(read, cause):
    assert cause in refusal(read, WRONG[cause]())


def test_a_claimed_count_of_texts_takes_no_memory(read):
    book = replaced(XLSX[0], "xl/sharedStrings.xml", 'uniqueCount="', 'uniqueCount="9999999999')
    assert_same_arrays(read(book), read("clean.csv"))


@pytest.mark.parametrize(("name", "part"), [XLSX, ODS])
def test_damage_gives_a_table_or_an_input_error(read, name, part):
    @settings(max_examples=40)
    @given(st.integers(1, 2500), st.integers(0, 3), st.sampled_from(["", "0", "99", "-", "A", '"']))
    def check(back, cut, insert):
        book = changed(name, part, lambda text: text[: -back - cut] + insert + text[-back:])
        with contextlib.suppress(InputError):
            assert len(read(book).is_d2d) >= 1

    check()


def test_the_reader_is_imported_only_for_a_workbook():
    code = "import sys, relaycell.inputs.loading; sys.exit('python_calamine' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
