"""Times and dates in a table of tracks."""

import pytest
from user_files import refusal


def table(heading, *times):
    return f"name;{heading};x_m;y_m\n" + "".join(f"a;{time};5;5\n" for time in times)


FOUR_SECONDS = [
    ("time", "2021/08/19 23:59:58", "2021/08/20 00:00:02"),
    ("time", "31.08.2021 23:59:58,5", "1.9.2021 0:00:02,5"),
    ("time", "8/31/2021 11:59:58 PM", "9/1/2021 12:00:02 AM"),
    ("time", "31-Aug-2021 23:59:58", "01-Sep-2021 00:00:02"),
    ("time", "August 31, 2021, 11:59:58 am", "August 31, 2021, 12:00:02 pm"),
    ("time", "2021-08-31 23:59:58 UTC", "2021-09-01 02:00:02 +0200"),
    ("time", "2021/08/31 23:59:58Z", "2021/08/31 20:30:02-03:30"),
    ("time", "20210831235958", "20210901000002"),
    ("time", "20210831T235958Z", "20210901T000002Z"),
    ("time", "11:59:58 AM", "12:00:02 PM"),
    ("time", "14:58.5", "15:02.5"),
    ("time", "113210", "113214"),
    ("time", "44998.25", "45002.25"),
    ("time_s", "113258", "113262"),
    ("time_days", "44927.5", "44927.5000462963"),
    ("Date", "2021/08/31 23:59:58", "2021/09/01 00:00:02"),
    ("UTC date;time", "31/08/2021;23:59:58", "01/09/2021;00:00:02"),
    ("date;time", "45086;23:59:58", "45087;00:00:02"),
    ("day;time", "20210831;23:59:58", "20210901;00:00:02"),
    ("date;time", "2021-08-31 00:00:00;23:59:58", "2021-09-01 00:00:00;00:00:02"),
    ("date;time", "2021-08-31;10:00:00", ";10:00:04"),
]


@pytest.mark.parametrize("cells", FOUR_SECONDS, ids=" ".join)
def test_the_usual_spellings_are_read(load, said, cells):
    assert load(table(*cells)).tracks[0].time_ms.tolist() == [0, 4000]
    assert not said.warnings


@pytest.mark.parametrize(
    ("cells", "duration_s", "doubt"),
    [
        (("t", "01/02/2024 23:59", "01/03/2024 00:01"), 120, "for 2024-01-02, and not 2024-02-01"),
        (("t", "01/02/2024 23:59", "02/02/2024 00:01"), 120, "for 2024-02-01, and not 2024-01-02"),
        (("date;t", "2024-02-01;9:05", "2024-02-01;9:06"), 60, "'9:05' for hours and minutes, and"),
        (("t", "9:05", "9:06"), 1, "write 00:09:05 or 9:05:00"),
        (("t", "095959.5", "100000.5"), 4041, "look like hhmmss"),
        (("t", "1459", "1500"), 41, "look like hhmmss or hhmm"),
        (("t", "44927,5", "44927,5006944"), 0.001, "a spreadsheet's dates"),
        (("day;t", "Monday;10:00:00", "Monday;10:00:04"), 4, "ignored the column 'day'"),
    ],
)
def test_another_reading_is_named(load, said, cells, duration_s, doubt):
    assert load(table(*cells)).scenario.duration_s == duration_s
    assert doubt in said.warnings


def test_dates_that_fit_no_one_form_are_refused(load):
    mixed = table("time", "13/01/2024 10:00:00", "01/14/2024 10:00:00")
    assert "'13/01/2024 10:00:00' is not a number, or a time such as" in refusal(load, mixed)
