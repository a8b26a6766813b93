"""What a site's SCADA is shown: readings and the plan, as JSON and as a map of registers. No I/O.

Both forms are public, and docs/devices.md describes them. Add to them; never move or rename anything.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import msgspec

from gateways.device import Readings, flag, number

FORMAT = 1
SLOT_WORDS = 100
MOST_SLOTS = 654

_SLOT_NUMBERS = ("power_kw", "reactive_kvar", "soc", "available_kw", "frequency_hz", "voltage_v")
_SLOT_FLAGS = ("running", "tripped", "remote", "breaker_closed", "berthed")
_SLOT_PLANNED = ("power_kw", "reactive_kvar", "soc", "setpoint_kw")
_FLAGS_AT, _PLANNED_AT, _NAME_AT, _NAME_WORDS = 30, 40, 80, 20
_UNKNOWN_FLAG = 0xFFFF
_LARGEST_FLOAT32 = 3.4e38

Planned = Mapping[str, float | bool | None]


@dataclass(frozen=True, kw_only=True)
class Picture:
    """An island at one moment."""

    node: str
    time: datetime
    now_s: float  # on the readings' clock
    rung: str
    rung_number: int  # 0 is the agreed plan; each fallback is one more
    shadow: bool = False
    alarms: Sequence[str] = ()
    price: float | None = None
    planned_import_kw: float | None = None
    measured_import_kw: float | None = None
    readings: Mapping[str, Readings] = field(default_factory=dict)
    planned: Mapping[str, Planned] = field(default_factory=dict)  # power_kw, reactive_kvar, soc, running, setpoint_kw


def mqtt_payload(picture: Picture) -> bytes:
    """A number that is not finite becomes null."""
    readings = {
        device: {
            name: {"value": r.value, "quality": r.quality, "age_s": round(max(picture.now_s - r.time, 0.0), 3)}
            | ({"reason": r.reason} if r.reason else {})
            for name, r in named.items()
        }
        for device, named in picture.readings.items()
    }
    return _json(
        node=picture.node,
        time=picture.time,
        rung=picture.rung,
        shadow=picture.shadow,
        alarms=list(picture.alarms),
        price=picture.price,
        planned_import_kw=picture.planned_import_kw,
        measured_import_kw=picture.measured_import_kw,
        readings=readings,
        planned={name: dict(values) for name, values in picture.planned.items()},
    )


def plan_payload(
    node: str,
    starts: Sequence[datetime],
    price: Sequence[float],
    import_kw: Sequence[float],
    assets: Mapping[str, Mapping[str, Sequence[float | bool]]],
) -> bytes:
    """The whole plan in force. `assets` has, by name, power_kw and whichever of reactive_kvar, soc, running apply."""
    columns = {name: {key: list(values) for key, values in series.items()} for name, series in assets.items()}
    return _json(node=node, starts=list(starts), price=list(price), import_kw=list(import_kw), assets=columns)


def register_map(picture: Picture, slots: Sequence[str], count: int) -> list[int]:
    """The island's block, then one block for each name in `slots`. `count` goes up with every picture."""
    words = [0] * SLOT_WORDS
    words[:6] = FORMAT, count & 0xFFFF, len(slots), picture.rung_number, min(len(picture.alarms), 999), picture.shadow
    words[6:8] = divmod(int(picture.time.timestamp()) & 0xFFFF_FFFF, 0x10000)
    words[10:16] = _floats([picture.price, picture.planned_import_kw, picture.measured_import_kw])
    words[_NAME_AT:] = _text(picture.node)
    for name in slots:
        words += _slot(name, picture.readings.get(name, {}), picture.planned.get(name, {}))
    return words


def _slot(name: str, readings: Readings, planned: Planned) -> list[int]:
    words = [0] * SLOT_WORDS
    for at, values in (
        (0, _floats([number(readings, key) for key in _SLOT_NUMBERS])),
        (_FLAGS_AT, _flags([flag(readings, key) for key in _SLOT_FLAGS])),
        (_PLANNED_AT, _floats([planned.get(key) for key in _SLOT_PLANNED]) + _flags([planned.get("running")])),
        (_NAME_AT, _text(name)),
    ):
        words[at : at + len(values)] = values
    return words


def _floats(values: Sequence[float | None]) -> list[int]:
    known = [value if value is not None and abs(value) < _LARGEST_FLOAT32 else math.nan for value in values]
    return list(struct.unpack(f">{2 * len(known)}H", struct.pack(f">{len(known)}f", *known)))


def _flags(values: Sequence[float | bool | None]) -> list[int]:
    return [_UNKNOWN_FLAG if value is None else int(bool(value)) for value in values]


def _text(text: str) -> list[int]:
    return list(struct.unpack(f">{_NAME_WORDS}H", struct.pack(f"{2 * _NAME_WORDS}s", text.encode())))


def _json(**content: object) -> bytes:
    return msgspec.json.encode({"format": FORMAT, **content}, enc_hook=_plain)


def _plain(value: object) -> object:
    """A plan's numbers may be NumPy's."""
    if (item := getattr(value, "item", None)) is None:
        raise TypeError(f"cannot publish a {type(value).__name__}")
    return item()
