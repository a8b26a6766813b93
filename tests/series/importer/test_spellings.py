"""A file as a spreadsheet saved it gives the same result as a clean one."""

import io
from datetime import date, datetime, time

import openpyxl
import pytest

from skerry.errors import InputError
from tests.series.days import iso, steps

DAY = steps("2025-06-17")
CLEAN = ["time,load", "2025-06-17 00:00,1234.5", "2025-06-17 01:00,-2.25"]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encoding_and_line_ends_make_no_difference(read, encoding, line_end):
    text = line_end.join(CLEAN).replace("load", "Größe")
    assert read(text.encode(encoding), "größe").values == [1234.5, -2.25]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("海岛", "gbk"), ("離島", "cp932"), ("섬", "cp949"), ("Остров", "cp1251"), ("Łódź", "cp1250")],
)
def test_code_page_is_the_one_that_spells_the_column(read, name, encoding):
    assert read("\n".join(CLEAN).replace("load", name).encode(encoding), name).values == [1234.5, -2.25]


@pytest.mark.parametrize("separator", [";", "\t", "|"])
@pytest.mark.parametrize(
    "cells",
    [
        ("1234.5", "-2.25"),
        ("1234,5", "-2,25"),
        ("1.234,5", "\u22122,25"),
        ("1,234.5", "(2.25)"),
        ("1\xa0234,5", "2,25-"),
        ("1'234.50", "-225e-2"),
        ("1234,5 kW", "-2,25 kW"),
        ("€1,234.50", "-€2.25"),
    ],
)
def test_numbers_may_be_written_in_any_locale(read, separator, cells):
    rows = [("time", "load"), ("2025-06-17 00:00", cells[0]), ("2025-06-17 01:00", cells[1])]
    assert read([separator.join(row) for row in rows]).values == [1234.5, -2.25]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.000%z",
        "%Y-%m-%d %H:%M:%S %z",
        "%Y-%m-%d %H:%M %Z",
        "%Y/%m/%d %H:%M",
        "%Y.%m.%d. %H:%M",
        "%Y%m%d%H",
        "%Y%m%d%H%M",
        "%Y%m%d:%H%M",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H.%M",
        "%d.%m.%Y, %H:%M Uhr",
        "%d/%m/%Y %Hh%M",
        "%d/%m/%Y - %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%Y %I %p",
        "%d-%b-%y %H:%M",
        "%d %B %Y %H:%M",
        "%b %d, %Y %I:%M %p",
        "%a, %d %b %Y %H:%M:%S %z",
        "%Y年%m月%d日 %H時%M分",
        "%Y年%m月%d日%H时",
    ],
)
def test_usual_date_spellings_are_read(read, spelling):
    assert read(["time;load", *(f"{start:{spelling}};1" for start, _ in DAY)]).starts == iso(DAY)


def test_spreadsheet_day_numbers_are_read(read):
    assert read(["time,load", *(f"{45825 + hour / 24:.5f},45000" for hour in range(24))]).starts == iso(DAY)


def test_time_of_day_may_be_a_fraction_of_the_day(read):
    assert read(["date,time,load", *(f"45825,{hour / 24:.6f},7" for hour in range(24))]).starts == iso(DAY)


def test_header_may_state_the_order_of_day_and_month(read):
    assert read(["time (MM/DD/YYYY),load", "01/02/2025 00:00,1", "01/02/2025 01:00,1"]).starts[0][:10] == "2025-01-02"


def test_days_total_among_the_rows_is_passed_over(read):
    assert read(["date,time,load", "2025-06-17,23:00,1", "2025-06-17,Total,9", "2025-06-18,00:00,2"]).values == [1, 2]


def test_midnight_may_be_written_as_the_bare_date(read):
    assert read(["time,load", "2025/6/17,1", "2025/6/17 1:00,2"]).starts == iso(DAY[:2])


def test_titles_units_empty_rows_and_totals_are_passed_over(read):
    above = [
        "sep=;",
        "Harbour meter;;",
        "Exported;2025-07-01 09:30;",
        ";;",
        ";North;South",
        " Time ; LOAD ; LOAD ",
        ";MW;kW",
    ]
    rows = ["17.06.2025 00:00;1,5;7", ";;", "17.06.2025 01:00;2,5;8", "Total;4,0;15", ";4,0;15", "2025 Harbour board"]
    found = read(above + rows, "north load")
    assert (found.starts, found.values, found.unit.text) == (iso(DAY[:2]), [1.5, 2.5], "MW")


def test_exports_pasted_one_under_another_are_joined(read):
    assert read([*CLEAN, "time,load", "2025-06-17 02:00,3"]).values == [1234.5, -2.25, 3]


def test_unnamed_start_and_end_are_told_apart_in_either_order(read):
    rows = [f"{end:%Y-%m-%d %H:%M},{start:%Y-%m-%d %H:%M},1" for start, end in DAY]
    assert read(["loppu,alku,teho", *rows]).starts == iso(DAY)


def test_logger_that_is_seconds_late_keeps_its_step(read):
    found = read(["time,load", *(f"{start:%Y-%m-%d %H:%M}:0{n % 4},1" for n, (start, _) in enumerate(DAY))])
    assert (found.starts, set(found.minutes)) == (iso(DAY), {60})


def test_days_and_months_have_their_calendar_lengths(read):
    assert read(["day,price", "2025-03-29,1", "2025-03-30,2", "2025-03-31,3"]).minutes == [1440, 1380, 1440]
    assert read(["month,price", "2025-01-01,1", "2025-02-01,2"]).minutes == [31 * 1440, 28 * 1440]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_workbook_is_read_past_its_cover_sheet(read):
    rows = [[datetime.combine(start.date(), start.time()), 1.234] for start, _ in DAY]
    found = read(workbook(cover=[["Load study"]], data=[["Harbour"], [], ["Time", "Load (MW)"], *rows]), "load")
    assert (found.starts, found.values, found.unit.text) == (iso(DAY), [1.234] * 24, "MW")


def test_merged_date_cell_serves_its_whole_day(read):
    intervals = steps("2025-06-17", days=2)
    rows = [[None if start.hour else start.date(), start.time(), n] for n, (start, _) in enumerate(intervals)]
    found = read(workbook(data=[["日期", "时间", "负荷"], *rows]))
    assert (found.starts, found.values) == (iso(intervals), list(range(48)))


def test_two_sheets_that_both_fit_need_a_choice(read):
    def sheet(value):
        return [["date", "time", "load"], *([date(2025, 6, 17), time(hour), value] for hour in range(2))]

    both = workbook(north=sheet(1), south=sheet(2))
    with pytest.raises(InputError, match=r'north, south.*sheet = "north"'):
        read(both, "load")
    assert read(both, "load", sheet="South").values == [2, 2]
