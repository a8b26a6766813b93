"""Made-up values in the layouts that publishers use, on an ordinary day and through both clock changes."""

import pytest

from skerry.errors import InputError
from tests.series.days import iso, steps
from tests.series.layouts import LAYOUTS

CHANGES = {
    "Europe": ["2024-06-17", "2024-03-30", "2024-10-26"],
    "America": ["2024-06-17", "2024-03-09", "2024-11-02"],
    "Asia": ["2024-06-17"],
}


@pytest.mark.parametrize(
    ("name", "day"), [(name, day) for name, layout in LAYOUTS.items() for day in CHANGES[layout.zone.split("/")[0]]]
)
def test_publishers_layout_needs_no_setting(read, name, day):
    layout = LAYOUTS[name]
    intervals = steps(day, layout.zone, layout.minutes, days=3)
    found = read(layout.written(intervals), layout.column, layout.zone)
    assert found.starts == iso(intervals)
    assert found.values == [index + 0.25 for index in range(len(intervals))]
    assert set(found.minutes) == {layout.minutes}
    assert layout.unit is None or found.unit.text == layout.unit


def test_zone_in_the_header_wins_over_the_sites(read):
    found = read(["MTU (CET/CEST),price", "17.06.2024 00:00 - 17.06.2024 01:00,1"], site="Europe/Helsinki")
    assert found.starts == ["2024-06-17T01:00+03:00"]


def test_local_solar_time_follows_the_longitude(read):
    head = ["Dates: 06/17/2024 in LST", "Location: latitude 41.4 longitude -71.2", "YEAR,MO,DY,HR,WS10M"]
    found = read([*head, "2024,6,17,0,3.5", "2024,6,17,1,4.5"], site="America/New_York")
    assert found.starts[0] == "2024-06-17T01:00-04:00"


def test_series_stacked_in_one_file_are_chosen_by_a_field(read):
    intervals = steps("2024-11-02", "America/New_York", days=2)
    rows = ["Time Stamp,Name,PTID,LBMP"] + [
        f"{start:%m/%d/%Y %H:%M},{name},{61752 + k},{index + 100 * k}"
        for index, (start, _) in enumerate(intervals)
        for k, name in enumerate(["WEST", "LONGIL"])
    ]
    with pytest.raises(InputError, match=r'rows 2 and 3 .* where = \{ "Name" = "WEST" \}.*WEST, LONGIL'):
        read(rows, "LBMP", "America/New_York")
    found = read(rows, "LBMP", "America/New_York", where={"name": "longil"})
    assert (found.starts, found.values) == (iso(intervals), list(range(100, 149)))


@pytest.mark.parametrize("day", CHANGES["Europe"])
def test_row_for_each_day_with_hours_3a_and_3b(read, day):
    intervals = steps(day, days=3)
    names = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    days = {}
    for index, (start, _) in enumerate(intervals):
        name = f"3{'AB'[start.fold]}" if start.hour == 2 else str(start.hour + 1)
        days.setdefault(f"{start:%d/%m/%Y}", {})[name] = index
    rows = [f"{date},{','.join(str(hours.get(name, '')) for name in names)},9" for date, hours in days.items()]
    found = read(["# Prices in EUR/MWh", f"Delivery day,{','.join(f'Hour {n}' for n in names)},Baseload", *rows[::-1]])
    assert (found.starts, found.values, found.unit.text) == (iso(intervals), list(range(len(intervals))), "EUR/MWh")


@pytest.mark.parametrize("first", [0, 1])
def test_row_for_each_day_with_times_that_start_or_end_the_steps(read, first):
    times = [f"{n // 2:02}:{n % 2 * 30:02}" for n in range(first, 48 + first)]
    rows = [f"M1,2024-06-{17 + day},{','.join(str(48 * day + n) for n in range(48))}" for day in range(2)]
    found = read([f"Meter,Date,{','.join(times)}", *rows])
    assert (found.starts, found.values) == (iso(steps("2024-06-17", minutes=30, days=2)), list(range(96)))


def test_dates_across_the_top_and_hours_down_the_side(read):
    rows = ["Load (MW)", "Hour,2024-06-17,2024-06-18", *(f"{hour:02}:00,{hour},{24 + hour}" for hour in range(24))]
    found = read(rows)
    assert (found.starts, found.values) == (iso(steps("2024-06-17", days=2)), list(range(48)))
    assert found.unit.text == "MW"


def test_times_across_the_top_and_a_sensor_to_a_row(read):
    times = ",".join(f"2024-06-17T{hour:02}:00:00.000Z" for hour in range(3))
    head = f"entity_id,type,unit,{times}"
    found = read([head, "sensor.grid,import,kWh,1,2,3", "sensor.pv,solar,Wh,4,5,6"], "sensor.pv")
    assert (found.starts[0], found.values, found.unit.text) == ("2024-06-17T02:00+02:00", [4, 5, 6], "Wh")
    with pytest.raises(InputError, match="column 5: a gap"):
        read([head, "sensor.grid,import,kWh,1,,3"], "sensor.grid")


def test_log_of_changes_holds_each_state_until_the_next(read):
    rows = ["entity_id,state,last_changed"] + [
        f"sensor.load,{state},2024-06-17T{time}Z"
        for state, time in [
            (5, "10:00:00.120"),
            (7, "10:03:30.000"),
            ("unavailable", "11:00:00.000"),
            (6, "11:20:00.0"),
        ]
    ]
    with pytest.raises(InputError, match="row 4: a gap"):
        read(rows, "state")
    found = read(rows, "state", gaps="hold")
    assert (found.values[:2], found.minutes[:2], found.values[-1]) == ([5, 7], [3.5, 56.5], 6)


def test_step_may_change_from_hours_to_quarter_hours(read):
    intervals = steps("2025-09-30") + steps("2025-10-01", minutes=15)
    found = read(["time,price", *(f"{start:%Y-%m-%d %H:%M},1" for start, _ in intervals)])
    assert (found.starts, found.minutes) == (iso(intervals), [60] * 24 + [15] * 96)


def test_buoy_record_is_in_utc_and_its_nines_are_no_values(read):
    head = ["#YY  MM DD hh mm WSPD  WVHT", "#yr  mo dy hr mn m/s      m"]
    rows = [f"2024 06 17 {n // 2:02} {n % 2 * 30:02}  3.5 {99 if n % 2 else 1.25:5.2f}" for n in range(48)]
    found = read(head + rows, "WVHT")
    assert (found.starts[0], found.values, found.minutes) == ("2024-06-17T02:00+02:00", [1.25] * 24, [60] * 24)
