"""Made-up values in the layouts that publishers use, on an ordinary day and through both clock changes."""

from dataclasses import dataclass
from datetime import UTC, timedelta

import pytest

from skerry.errors import InputError
from tests.series.days import iso, steps

CHANGES = {
    "Europe": ["2024-06-17", "2024-03-30", "2024-10-26"],
    "America": ["2024-06-17", "2024-03-09", "2024-11-02"],
    "Asia": ["2024-06-17"],
}


@dataclass
class Layout:
    """`row` is formatted with: s and e (local start and end), u and w (the same in UTC), v and c (the value with a
    point and a comma), n (the step's number in its day), h (the hour's wall-clock ending), q (the
    quarter of its hour), y (repeated: Y or N), unix, and before (a second before the end)."""

    head: str
    row: str
    column: str | None
    zone: str = "Europe/Berlin"
    minutes: int = 60
    unit: str | None = None
    encoding: str = "utf-8"
    newest_first: bool = False
    foot: str = ""

    def written(self, intervals):
        rows, numbers = [], {}
        for index, (s, e) in enumerate(intervals):
            n = numbers[s.date()] = numbers.get(s.date(), 0) + 1
            v = f"{index + 0.25}"
            fields = {"u": s.astimezone(UTC), "w": e.astimezone(UTC), "h": s.hour + 1, "y": "NY"[s.fold]}
            fields["unix"] = int(s.timestamp())
            fields |= {"q": s.minute // 15 + 1, "before": e.replace(tzinfo=None) - timedelta(seconds=1)}
            rows.append(self.row.format(s=s, e=e, v=v, c=v.replace(".", ","), n=n, **fields))
        return (
            "\n".join([self.head, *rows[:: -1 if self.newest_first else 1], self.foot]).lstrip().encode(self.encoding)
        )


LAYOUTS = {
    "unnamed date column and hour ranges": Layout(
        "Prices in EUR/MWh;;;\nData was last updated 31-12-2024;;;\n;Hours;SYS;SE1",
        "{s:%d-%m-%Y};{s:%H}\xa0-\xa0{h:02};1;{c}", "SE1", unit="EUR/MWh", encoding="cp1252",
    ),
    "start and end columns in CET read elsewhere": Layout(
        "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)", "{s:%d.%m.%Y %H:%M:%S};{e:%d.%m.%Y %H:%M:%S};{v}",
        "NO1 Price", minutes=15,
    ),
    "settlement periods": Layout(
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD", "{s:%d-%b-%Y},{n},{v},45000", "nd", "Europe/London", 30
    ),
    "publication time beside the start": Layout(
        "PublishTime,StartTime,SettlementDate,SettlementPeriod,Price",
        "{w:%Y-%m-%dT%H:%M:%SZ},{u:%Y-%m-%dT%H:%M:%SZ},{s:%Y-%m-%d},{n},{v}", "Price", "Europe/London", 30,
        newest_first=True,
    ),
    "zone in its own column": Layout(
        '"Time Stamp","Time Zone","Name","PTID","LBMP ($/MWHr)"', '"{s:%m/%d/%Y %H:%M:%S}","{s:%Z}","LONGIL",61762,{v}',
        "LBMP", "America/New_York", unit="$/MWHr",
    ),
    "GMT beside the operating hour": Layout(
        "INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,MW",
        "{w:%Y-%m-%dT%H:%M:%S}-00:00,{u:%Y-%m-%dT%H:%M:%S}-00:00,{s:%Y-%m-%d},{h},0,N1,{v}", "MW", "America/Los_Angeles",
    ),
    "hour ending with a flag": Layout(
        "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price",
        "{s:%m/%d/%Y},{h:02}:00,{y},HB_WEST,{v}", "Settlement Point Price", "America/Chicago",
    ),
    "hour ending in the stamp": Layout("Hour Ending,COAST,EAST", "{s:%m/%d/%Y} {h:02}:00,{v},1", "COAST", "America/Chicago"),
    "hour and quarter": Layout(
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointPrice,DSTFlag", "{s:%m/%d/%Y},{h},{q},{v},{y}",
        "SettlementPointPrice", "America/Chicago", 15,
    ),
    "true local ends": Layout("Interval end;kWh", "{e:%d.%m.%Y %H:%M};{c}", "kWh", minutes=15, unit="kWh"),
    "UTC with AM and PM": Layout(
        "datetime_beginning_ept,datetime_beginning_utc,total_lmp_da", "{s:%m/%d/%Y %I:%M:%S %p},{u:%m/%d/%Y %I:%M:%S %p},{v}",
        "total_lmp_da", "America/New_York",
    ),
    "UTC beside local, newest first": Layout(
        "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR", "{u:%Y-%m-%d %H:%M};{s:%Y-%m-%d %H:%M};DK1;7;{c}",
        "SpotPriceEUR", "Europe/Copenhagen", newest_first=True,
    ),
    "local only, newest first": Layout("Zeit;Last [MW]", "{s:%d.%m.%y %H:%M};{c}", "Last", minutes=15, newest_first=True),
    "tabs, date and time apart, a disclaimer": Layout(
        "Périmètre\tNature\tDate\tHeures\tConsommation\tPrévision J", "France\tDéfinitives\t{s:%Y-%m-%d}\t{s:%H:%M}\t1\t{v}\t",
        "prevision j", "Europe/Paris", 15, encoding="cp1252", foot="Ces données sont fournies sans garantie.",
    ),
    "stamp last": Layout(
        "id;name;geoid;geoname;value;datetime", "600;Precio;3;España;{v};{s:%Y-%m-%dT%H:%M:%S%z}", "value", "Europe/Madrid"
    ),
    "no header, numbered hours": Layout(
        "MARGINALPDBC;", "{s:%Y;%m;%d};{n};1.5;{v};", "#6", "Europe/Madrid", foot="*"
    ),
    "compact date and numbered hours": Layout("Data;Ora;PUN", "{s:%Y%m%d};{n};{c}", "PUN", "Europe/Rome"),
    "values first": Layout(
        "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End", "{v}, 3.1, {s:%Y-%m-%dT%H:%M:%S%z}, {e:%Y-%m-%dT%H:%M:%S%z}",
        "Consumption", "Europe/London", 30, "kWh",
    ),
    "no header, local time beside UTC": Layout("", "{u:%Y-%m-%dT%H:%M:%SZ},{s:%H:%M},C,London,{v}", None, "Europe/London", 30),
    "offset above the table": Layout(
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n54.1,7.9,4.0,0,GMT,GMT\n\n"
        "time,temperature_2m (°C),wind_speed_10m (km/h)", "{u:%Y-%m-%dT%H:%M},3.5,{v}", "wind_speed_10m", unit="km/h",
        foot="\ntime,sunshine (s)\n2024-06-17,3\n2024-06-18,4",
    ),
    "date in parts with a legend": Layout(
        "-BEGIN HEADER-\nDates (month/day/year): 01/01/2024 through 12/31/2024 in UTC\nLocation: Latitude 54.1 Longitude 7.9\n"
        "Parameter(s):\nSW_DWN     All Sky Irradiance (Wh/m^2)\n-END HEADER-\nYEAR,MO,DY,HR,SW_DWN,WS10M",
        "{u.year},{u.month},{u.day},{u.hour},{v},3", "SW_DWN", unit="Wh/m^2",
    ),
    "hours and minutes in parts": Layout(
        "Source,Latitude,Time Zone,Local Time Zone\nNSRDB,21.3,0,-10\nYear,Month,Day,Hour,Minute,GHI",
        "{u.year},{u.month},{u.day},{u.hour},{u.minute},{v}", "GHI", minutes=30,
    ),
    "meter export with account details": Layout(
        "Name,A. Customer\nAccount,1234567890\nService from,2024-01-01\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        "Electric usage,{s:%Y-%m-%d},{s:%H:%M},{before:%H:%M},{v},kWh,$0.04", "USAGE", "America/Los_Angeles", 15, "kWh",
    ),
    "details with dates and a unit": Layout(
        "Identifiant PRM;Date de debut;Date de fin;Unite\n01234567890123;01/03/2024;01/11/2024;W\nHorodate;Valeur",
        "{s:%Y-%m-%dT%H:%M:%S%z};{c}", "Valeur", "Europe/Paris", 30, "W",
    ),
    "range without spaces": Layout("Zeitraum;Preis ct/kWh", "{s:%d.%m.%Y %H:%M}-{h:02}:00;{c}", "Preis"),
    "day closed by 00:00 of the same date": Layout(
        "Date,Time,kWh", "{s:%d/%m/%Y},{e:%H:%M},{v}", "kWh", "Asia/Singapore", 30
    ),
    "hours 1 to 23 and then 0": Layout("Date,Hour,kWh", "{s:%d/%m/%Y},{e.hour},{v}", "kWh", "Asia/Singapore"),
    "hours from 1 with minutes": Layout(
        "Date,Hour,Minute,kW", "{s:%Y-%m-%d},{h},{s.minute},{v}", "kW", "Asia/Singapore", 15
    ),
    "French words that are no zone or start": Layout("DATE ET HEURE DE FIN;kW", "{e:%d/%m/%Y %H:%M};{c}", "kW", "Europe/Paris"),
    "Unix seconds": Layout("ts,power", "{unix},{v}", "power"),
    "Chinese, ending at 24:00": Layout(
        "日负荷曲线,,\n日期,时间,负荷(万千瓦)", "{s.year}年{s.month}月{s.day}日,{h}:00,{v}", "负荷", "Asia/Shanghai",
        unit="万千瓦", encoding="gbk",
    ),
    "Chinese, 96 points": Layout(
        "日期,时段,电价（元/兆瓦时）", "{s:%Y/%m/%d},{n},{v}", None, "Asia/Shanghai", 15, "元/兆瓦时", "gbk"  # noqa: RUF001
    ),
    "Japanese half-hour codes": Layout(
        "受渡日,時刻コード,約定総量(kWh),エリアプライス九州(円/kWh)", "{s:%Y/%m/%d},{n},17741050,{v}", "エリアプライス九州",
        "Asia/Tokyo", 30, "円/kWh", "cp932",
    ),
    "Japanese demand": Layout(
        "2024/6/20 5:55 UPDATE\n\nDATE,TIME,実績(万kW)", "{s.year}/{s.month}/{s.day},{s.hour}:00,{v}", None, "Asia/Tokyo",
        unit="万kW", encoding="cp932",
    ),
}  # fmt: skip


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
