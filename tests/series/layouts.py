"""The layouts that publishers use, to be filled with made-up values."""

from dataclasses import dataclass
from datetime import UTC, timedelta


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
        "{s:%d-%m-%Y};{s:%H}\xa0-\xa0{h:02};1;{c}",
        "SE1",
        unit="EUR/MWh",
        encoding="cp1252",
    ),
    "start and end columns in CET read elsewhere": Layout(
        "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)",
        "{s:%d.%m.%Y %H:%M:%S};{e:%d.%m.%Y %H:%M:%S};{v}",
        "NO1 Price",
        minutes=15,
    ),
    "settlement periods": Layout(
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD", "{s:%d-%b-%Y},{n},{v},45000", "nd", "Europe/London", 30
    ),
    "publication time beside the start": Layout(
        "PublishTime,StartTime,SettlementDate,SettlementPeriod,Price",
        "{w:%Y-%m-%dT%H:%M:%SZ},{u:%Y-%m-%dT%H:%M:%SZ},{s:%Y-%m-%d},{n},{v}",
        "Price",
        "Europe/London",
        30,
        newest_first=True,
    ),
    "zone in its own column": Layout(
        '"Time Stamp","Time Zone","Name","PTID","LBMP ($/MWHr)"',
        '"{s:%m/%d/%Y %H:%M:%S}","{s:%Z}","LONGIL",61762,{v}',
        "LBMP",
        "America/New_York",
        unit="$/MWHr",
    ),
    "GMT beside the operating hour": Layout(
        "INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,MW",
        "{w:%Y-%m-%dT%H:%M:%S}-00:00,{u:%Y-%m-%dT%H:%M:%S}-00:00,{s:%Y-%m-%d},{h},0,N1,{v}",
        "MW",
        "America/Los_Angeles",
    ),
    "hour ending with a flag": Layout(
        "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price",
        "{s:%m/%d/%Y},{h:02}:00,{y},HB_WEST,{v}",
        "Settlement Point Price",
        "America/Chicago",
    ),
    "hour ending in the stamp": Layout(
        "Hour Ending,COAST,EAST", "{s:%m/%d/%Y} {h:02}:00,{v},1", "COAST", "America/Chicago"
    ),
    "hour and quarter": Layout(
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointPrice,DSTFlag",
        "{s:%m/%d/%Y},{h},{q},{v},{y}",
        "SettlementPointPrice",
        "America/Chicago",
        15,
    ),
    "true local ends": Layout("Interval end;kWh", "{e:%d.%m.%Y %H:%M};{c}", "kWh", minutes=15, unit="kWh"),
    "UTC with AM and PM": Layout(
        "datetime_beginning_ept,datetime_beginning_utc,total_lmp_da",
        "{s:%m/%d/%Y %I:%M:%S %p},{u:%m/%d/%Y %I:%M:%S %p},{v}",
        "total_lmp_da",
        "America/New_York",
    ),
    "UTC beside local, newest first": Layout(
        "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
        "{u:%Y-%m-%d %H:%M};{s:%Y-%m-%d %H:%M};DK1;7;{c}",
        "SpotPriceEUR",
        "Europe/Copenhagen",
        newest_first=True,
    ),
    "local only, newest first": Layout(
        "Zeit;Last [MW]", "{s:%d.%m.%y %H:%M};{c}", "Last", minutes=15, newest_first=True
    ),
    "tabs, date and time apart, a disclaimer": Layout(
        "Périmètre\tNature\tDate\tHeures\tConsommation\tPrévision J",
        "France\tDéfinitives\t{s:%Y-%m-%d}\t{s:%H:%M}\t1\t{v}\t",
        "prevision j",
        "Europe/Paris",
        15,
        encoding="cp1252",
        foot="Ces données sont fournies sans garantie.",
    ),
    "stamp last": Layout(
        "id;name;geoid;geoname;value;datetime",
        "600;Precio;3;España;{v};{s:%Y-%m-%dT%H:%M:%S%z}",
        "value",
        "Europe/Madrid",
    ),
    "no header, numbered hours": Layout("MARGINALPDBC;", "{s:%Y;%m;%d};{n};1.5;{v};", "#6", "Europe/Madrid", foot="*"),
    "compact date and numbered hours": Layout("Data;Ora;PUN", "{s:%Y%m%d};{n};{c}", "PUN", "Europe/Rome"),
    "values first": Layout(
        "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End",
        "{v}, 3.1, {s:%Y-%m-%dT%H:%M:%S%z}, {e:%Y-%m-%dT%H:%M:%S%z}",
        "Consumption",
        "Europe/London",
        30,
        "kWh",
    ),
    "no header, local time beside UTC": Layout(
        "", "{u:%Y-%m-%dT%H:%M:%SZ},{s:%H:%M},C,London,{v}", None, "Europe/London", 30
    ),
    "offset above the table": Layout(
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n54.1,7.9,4.0,0,GMT,GMT\n\n"
        "time,temperature_2m (°C),wind_speed_10m (km/h)",
        "{u:%Y-%m-%dT%H:%M},3.5,{v}",
        "wind_speed_10m",
        unit="km/h",
        foot="\ntime,sunshine (s)\n2024-06-17,3\n2024-06-18,4",
    ),
    "date in parts with a legend": Layout(
        "-BEGIN HEADER-\nDates (month/day/year): 01/01/2024 through 12/31/2024 in UTC\n"
        "Location: Latitude 54.1 Longitude 7.9\n"
        "Parameter(s):\nSW_DWN     All Sky Irradiance (Wh/m^2)\n-END HEADER-\nYEAR,MO,DY,HR,SW_DWN,WS10M",
        "{u.year},{u.month},{u.day},{u.hour},{v},3",
        "SW_DWN",
        unit="Wh/m^2",
    ),
    "hours and minutes in parts": Layout(
        "Source,Latitude,Time Zone,Local Time Zone\nNSRDB,21.3,0,-10\nYear,Month,Day,Hour,Minute,GHI",
        "{u.year},{u.month},{u.day},{u.hour},{u.minute},{v}",
        "GHI",
        minutes=30,
    ),
    "meter export with account details": Layout(
        "Name,A. Customer\nAccount,1234567890\nService from,2024-01-01\n\n"
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        "Electric usage,{s:%Y-%m-%d},{s:%H:%M},{before:%H:%M},{v},kWh,$0.04",
        "USAGE",
        "America/Los_Angeles",
        15,
        "kWh",
    ),
    "details with dates and a unit": Layout(
        "Identifiant PRM;Date de debut;Date de fin;Unite\n01234567890123;01/03/2024;01/11/2024;W\nHorodate;Valeur",
        "{s:%Y-%m-%dT%H:%M:%S%z};{c}",
        "Valeur",
        "Europe/Paris",
        30,
        "W",
    ),
    "range without spaces": Layout("Zeitraum;Preis ct/kWh", "{s:%d.%m.%Y %H:%M}-{h:02}:00;{c}", "Preis"),
    "day closed by 00:00 of the same date": Layout(
        "Date,Time,kWh", "{s:%d/%m/%Y},{e:%H:%M},{v}", "kWh", "Asia/Singapore", 30
    ),
    "hours 1 to 23 and then 0": Layout("Date,Hour,kWh", "{s:%d/%m/%Y},{e.hour},{v}", "kWh", "Asia/Singapore"),
    "hours from 1 with minutes": Layout(
        "Date,Hour,Minute,kW", "{s:%Y-%m-%d},{h},{s.minute},{v}", "kW", "Asia/Singapore", 15
    ),
    "French words that are no zone or start": Layout(
        "DATE ET HEURE DE FIN;kW", "{e:%d/%m/%Y %H:%M};{c}", "kW", "Europe/Paris"
    ),
    "header of many rows": Layout(
        ";SN 213;SN 213\n;Total yield;Power\n;Counter;Analog\ndd.MM.yyyy HH:mm;kWh;kW",
        "{s:%d.%m.%Y %H:%M};9000,5;{c}",
        "Power",
        unit="kW",
    ),
    "unit in a column of text": Layout(
        "Read Value,Read Type,Read Date and End Time",
        "{v},Active Import Interval (kWh),{e:%d-%m-%Y %H:%M}",
        "Read Value",
        "Europe/Dublin",
        30,
        "kWh",
        newest_first=True,
    ),
    "brackets in the name": Layout(
        "Datum;Anfang;Ende;Gesamt (Netzlast) [MWh] Original",
        "{s:%d.%m.%Y};{s:%H:%M};{e:%H:%M};{c}",
        "Gesamt (Netzlast)",
        unit="MWh",
    ),
    "day before month and year": Layout("Tag;Monat;Jahr;Stunde;Last", "{s:%d;%m;%Y;%H};{c}", "Last"),
    "Unix seconds": Layout("ts,power", "{unix},{v}", "power"),
    "Chinese, ending at 24:00": Layout(
        "日负荷曲线,,\n日期,时间,负荷(万千瓦)",
        "{s.year}年{s.month}月{s.day}日,{h}:00,{v}",
        "负荷",
        "Asia/Shanghai",
        unit="万千瓦",
        encoding="gbk",
    ),
    "Chinese, 96 points": Layout(
        "日期,时段,电价\uff08元/兆瓦时\uff09", "{s:%Y/%m/%d},{n},{v}", None, "Asia/Shanghai", 15, "元/兆瓦时", "gbk"
    ),
    "Japanese half-hour codes": Layout(
        "受渡日,時刻コード,約定総量(kWh),エリアプライス九州(円/kWh)",
        "{s:%Y/%m/%d},{n},17741050,{v}",
        "エリアプライス九州",
        "Asia/Tokyo",
        30,
        "円/kWh",
        "cp932",
    ),
    "Japanese demand": Layout(
        "2024/6/20 5:55 UPDATE\n\nDATE,TIME,実績(万kW)",
        "{s.year}/{s.month}/{s.day},{s.hour}:00,{v}",
        None,
        "Asia/Tokyo",
        unit="万kW",
        encoding="cp932",
    ),
}
