"""What a file leaves open is refused, naming the file, the row and the setting; with the setting it is read."""

import math
import os

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edge_runtime.series.importer.opening import MAX_BYTES
from skerry.errors import InputError
from tests.series.days import iso, steps


def hourly(*values, head="time,load"):
    """None leaves the hour's row out."""
    return [head, *(f"2025-06-17 {hour:02}:00,{value}" for hour, value in enumerate(values) if value is not None)]


def test_day_or_month_first_is_never_guessed(read):
    rows = ["time,load", "01/02/2025 00:00,1", "01/02/2025 01:00,2"]
    with pytest.raises(InputError, match=r'series-0.csv: row 2: "01/02/2025".*date_order = "dmy".*"mdy"'):
        read(rows)
    assert read(rows, date_order="dmy").starts[0] == "2025-02-01T00:00+01:00"
    assert read(rows, date_order="mdy").starts[0] == "2025-01-02T00:00+01:00"


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%y-%m-%d"])
def test_hours_that_run_on_past_midnight_settle_the_date_order(read, spelling):
    intervals = steps("2025-02-03", days=2)
    assert read(["time,load", *(f"{start:{spelling} %H:%M},1" for start, _ in intervals)]).starts == iso(intervals)


def test_one_row_a_date_may_be_days_or_months(read):
    with pytest.raises(InputError, match="date_order"):
        read(["date,price", "01/01/2025,1", "01/02/2025,2", "01/03/2025,3"])


def test_decimal_or_thousands_mark_is_never_guessed(read):
    rows = [row.replace(",", ";") for row in hourly("1.234", "987")]
    with pytest.raises(InputError, match=r'row 2: "1.234".*decimal = "point"'):
        read(rows)
    assert read(rows, decimal="comma").values == [1234, 987]
    assert read([f"{row};{'pv' if 'time' in row else '0,5'}" for row in rows], "load").values == [1234, 987]


@pytest.mark.parametrize("missing", [None, "", "n/a", "#DIV/0!", "-", "-999"])
def test_gap_is_refused_until_a_setting_fills_it(read, missing):
    rows = hourly(1, 2, missing, 6, 7)
    with pytest.raises(InputError, match=r"rows? [34].*from 2025-06-17T02:00\+02:00 to .*T03:00.*gaps = "):
        read(rows)
    assert [read(rows, gaps=how).values[2] for how in ("interpolate", "hold", "zero")] == [4, 2, 0]
    assert math.isnan(read(rows, gaps="leave").values[2])


def test_rows_missing_in_turn_are_gaps_not_a_longer_step(read):
    with pytest.raises(InputError, match="a gap"):
        read(hourly(1, 1, 1, 1, 1, None, 1, None, 1, None, 1))


def test_duplicate_is_refused_until_a_setting_chooses(read):
    rows = [*hourly(1, 2, 3), "2025-06-17 01:00,4"]
    with pytest.raises(InputError, match=r"rows 3 and 5 are both for 2025-06-17T01:00.*duplicates = "):
        read(rows)
    assert [read(rows, duplicates=which).values[1] for which in ("first", "last", "mean")] == [2, 4, 3]


def test_times_from_one_step_to_midnight_may_be_ends(read):
    intervals = steps("2025-06-17", minutes=30)
    rows = ["SETTLEMENTDATE,RRP", *(f"{end:%Y/%m/%d %H:%M:%S},1" for _, end in intervals)]
    with pytest.raises(InputError, match=r'row 2.*stamps = "end"'):
        read(rows)
    assert read(rows, stamps="end").starts == iso(intervals)
    assert read(rows, stamps="start").starts[0] == "2025-06-17T00:30+02:00"


def test_some_hours_of_a_day_may_count_from_0_or_1(read):
    rows = ["date,hour,load", "2025-06-17,8,1", "2025-06-17,9,2"]
    with pytest.raises(InputError, match="stamps = "):
        read(rows)
    assert [read(rows, stamps=end).starts[0][11:16] for end in ("start", "end")] == ["08:00", "07:00"]


@pytest.mark.parametrize(("day", "flaw"), [("2025-03-30", "row 4: .* does not exist"), ("2025-10-26", "a gap")])
def test_file_in_standard_time_all_year_is_told_so(read, day, flaw):
    rows = ["time,load", *(f"{day} {hour:02}:00,{hour}" for hour in range(24))]
    with pytest.raises(InputError, match=rf'{flaw}.*timezone = "UTC\+01:00"'):
        read(rows)
    assert read(rows, timezone="UTC+01:00").values == list(range(24))


def test_repeated_hour_in_shuffled_rows_is_refused(read):
    rows = [f"{start:%Y-%m-%d %H:%M},1" for start, _ in steps("2025-10-26")]
    with pytest.raises(InputError, match="occurs twice"):
        read(["time,load", *(rows[n * 11 % 25] for n in range(25))])


def test_two_unrelated_columns_of_times_need_a_choice(read):
    rows = ["a,b,load", "2025-06-17 00:00,2025-06-20 05:00,1", "2025-06-17 01:00,2025-06-20 06:00,2"]
    with pytest.raises(InputError, match="time_column = "):
        read(rows, "load")
    assert read(rows, "load", time_column="b").starts[0] == "2025-06-20T05:00+02:00"


def test_hours_under_an_unknown_name_are_asked_for(read):
    rows = ["pvm,tunti,teho", *(f"2025-06-17,{hour},5" for hour in range(1, 25))]
    with pytest.raises(InputError, match="time_column = "):
        read(rows, "teho")
    assert read(rows, "teho", time_column="tunti").starts == iso(steps("2025-06-17"))


def test_running_total_is_not_taken_for_energy_a_step(read):
    rows = hourly(*(None if hour == 5 else 5000 + 3 * hour for hour in range(14)), head="time,meter (kWh)")
    with pytest.raises(InputError, match="cumulative = true"):
        read(rows, gaps="leave")
    found = read(rows, cumulative=True)
    assert (found.values[3:6], found.minutes[3:6], sum(found.values)) == ([3, 6, 3], [60, 120, 60], 39)


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        (b"", None, "is empty"),
        (["time,load"], None, "no rows with a date"),
        (hourly(1), None, "only row 2.*step_minutes"),
        (hourly("12,5", "13,5"), "load", "row 2 has 3 fields, but the header has 2"),
        (hourly(1, "about 2"), "load", 'row 3: "about 2" is not a number'),
        (hourly("1234,1", "1234,1", "12", head="time,load,pv"), "load", "row 4 has 2 fields, but most rows have 3"),
        (hourly(1, "inf"), "load", "row 3"),
        (hourly(1, "1e999"), "load", "row 3"),
        (hourly(1, "1_0"), "load", "row 3"),
        (hourly("1 kW", "2 MW"), "load", "row 3.*another unit"),
        (hourly(1.5, '"2,5"'), "load", "row 3.*alike"),
        (hourly(1, '"2', 3, 4), "load", "row 3.*quotation mark"),
        (hourly(1, 2), "laod", 'Did you mean "load"'),
        (hourly(1, 2, head="time,load_forecast"), "load", 'no column "load"'),
        (hourly(1, 2), "time", "holds the times"),
        (hourly("1,", "2,", head="time,load,pv"), "pv", '"pv" has no values'),
        (hourly("1,2", "2,3", head="time,load,pv"), None, "several columns of numbers"),
        (hourly("1,2", "2,3", head="time,load,load"), "load", 'column = "#2"'),
        ([*hourly(1, 2), "2025-06-31 02:00,3"], "load", 'row 4: "2025-06-31"'),
        ([*hourly(1, 2), "2025-06-17 25:00,3"], "load", "row 4"),
        ([*hourly(1, 2), "2025-06-17 02:00 XYZ,3"], "load", "row 4.*no known time zone"),
        ([*hourly("1,5", "2,6", head="time,load,pv"), "time,pv,load", "2025-06-17 02:00,7,3"], "load", "second table"),
        (["t,load", *(f"2025-06-17 00:{m:02},1" for m in (0, 7, 18, 22, 39))], "load", 'uneven.*gaps = "hold"'),
        (b'{"prices": [1, 2]}', None, "JSON"),
        (b"\xd0\xcf\x11\xe0 old", None, "xls"),
        (b"PK\x03\x04 cut short", None, "damaged"),
    ],
)
def test_flaw_is_named(read, content, column, message):
    with pytest.raises(InputError, match=message):
        read(content, column)


def test_oversized_file_is_refused_unread(skerry, write):
    os.truncate(path := write(hourly(1, 2)), MAX_BYTES + 1)
    result = skerry("series", path)
    assert (result.status, "larger than 100 MB" in result.err) == (2, True)


PIECES = [
    *',;\t\n "-:./0129',
    "2025-06-17",
    "31/12/99",
    "24:00",
    "+01:00",
    "hour",
    "end",
    "year",
    "kWh",
    "nan",
    "é",
    "45825",
]


@settings(max_examples=300, deadline=None, suppress_health_check=list(HealthCheck), derandomize=True, database=None)
@given(st.lists(st.tuples(st.integers(0, 140), st.integers(0, 12), st.sampled_from(PIECES)), max_size=5))
def test_damaged_file_is_read_or_refused_but_never_crashes(read, edits):
    text = "\n".join(hourly(1, 2.5, 3, 4, 5, 6))
    for at, cut, piece in edits:
        text = text[:at] + piece + text[at + cut :]
    try:
        assert min(read(text).minutes) > 0
    except InputError as error:
        assert ".csv: " in str(error)
