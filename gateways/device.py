"""What the rest of Skerry knows about a device: readings, commands, and what became of them. No I/O.

Power is positive when it feeds the island. So a load and a charging battery read negative, and the meter on a cable or
grid tie reads positive when the island imports. Times are seconds on a monotonic clock.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

Value = float | bool | str

NUMBERS = {
    "power_kw": "active power, positive when it feeds the island",
    "reactive_kvar": "reactive power, positive when it feeds the island",
    "available_kw": "what the sun, wind, sea or river would give without a limit",
    "demand_kw": "what a load would draw without a limit, as a positive number",
    "inflow_kw": "the energy that flows into a reservoir by itself",
    "grid_kw": "power at the device's own grid meter, positive for import",
    "rated_kw": "nameplate power",
    "max_charge_kw": "the most that a battery's management system lets it take just now, as a positive number",
    "max_discharge_kw": "the most that it lets it give just now",
    "capacity_kwh": "nameplate energy",
    "soc": "state of charge, as a fraction",
    "soc_battery": "a vessel's battery, as a fraction",
    "soc_hydrogen": "a vessel's hydrogen store, as a fraction",
    "soc_gas": "a vessel's gas store, as a fraction",
    "fuel_level": "fuel in the tank, as a fraction",
    "frequency_hz": "frequency",
    "voltage_v": "voltage, line to line",
    "phase_voltage_v": "voltage, first phase to neutral",
    "current_a": "current in the first phase",
    "fed_kwh": "energy counter, toward the island",
    "drawn_kwh": "energy counter, from the island",
    "speed_rpm": "engine speed",
    "run_hours": "running time counter",
}
FLAGS = {
    "running": "the engine or converter runs",
    "tripped": "a fault keeps it from running",
    "remote": "it accepts commands: its selector is at auto or remote",
    "breaker_closed": "the breaker of a cable or tie is closed, or an engine is on line",
    "berthed": "the vessel is connected",
}
LIFE_SIGN = "life_sign"  # a reading of this name must keep changing
VESSEL_STORES = ("battery", "hydrogen", "gas")


class Quality(StrEnum):
    GOOD = "good"
    MISSING = "missing"  # the device answers, and has no such value just now
    STALE = "stale"  # no recent answer
    BAD = "bad"  # refused, malformed, or flagged by the device
    IMPLAUSIBLE = "implausible"


@dataclass(frozen=True, slots=True)
class Reading:
    """`value` is None unless the quality is good, so that a doubtful number cannot be used by mistake."""

    value: Value | None
    time: float
    quality: Quality = Quality.GOOD
    reason: str = ""

    @property
    def good(self) -> bool:
        return self.quality is Quality.GOOD


Readings = Mapping[str, Reading]


def number(readings: Readings, name: str) -> float | None:
    if name not in readings:
        return None
    if type(value := readings[name].value) is float:
        return value
    return None if value is None or isinstance(value, str) else float(value)


def flag(readings: Readings, name: str) -> bool | None:
    value = number(readings, name)
    return None if value is None else bool(value)


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    """All that is asked of a device; it replaces the command before. A field left at None is not written.

    Nothing is sent after `expires_at`. If no newer command has come by then, control is handed back.
    For a device that can only be limited, `power_kw` is the limit: +300 caps PV at 300 kW, -300 caps a load at 300 kW.
    """

    expires_at: float = 0.0
    power_kw: float | None = None
    reactive_kvar: float | None = None
    running: bool | None = None
    store_kw: Mapping[str, float] = field(default_factory=dict)  # a vessel's power by store; see VESSEL_STORES
    release: bool = False  # hand control back; never expires
    lasting: bool = False  # it is to outlive the controller: neither expiry nor a stop hands it back


RELEASE = Command(release=True)


@dataclass(frozen=True, slots=True, kw_only=True)
class Capabilities:
    set_power: bool = False
    limit_power: bool = False
    set_reactive: bool = False
    start_stop: bool = False
    paced: bool = False  # its setpoint is kept in flash: it falls at once, but a rise may be held back

    @property
    def watch_only(self) -> bool:
        return not (self.set_power or self.limit_power or self.set_reactive or self.start_stop)

    def __str__(self) -> str:
        words = ("set power", "limit power", "set reactive", "start and stop")
        able = (self.set_power, self.limit_power, self.set_reactive, self.start_stop)
        return ", ".join(word for word, can in zip(words, able, strict=True) if can) or "only watch"


@dataclass(frozen=True, slots=True, kw_only=True)
class Rating:
    """Commands are clamped to it, and readings far beyond it are refused. None: not known."""

    rated_kw: float | None = None
    max_reactive_kvar: float | None = None
    can_feed: bool = True  # false for a load
    can_draw: bool = True  # false for a generator


class Outcome(StrEnum):
    DONE = "done"
    IGNORED = "ignored"  # acknowledged, but the read-back shows something else
    FAILED = "failed"  # refused, or the device could not be reached
    EXPIRED = "expired"  # its time ran out before it could be sent
    UNKNOWN = "unknown"  # sent and not answered: it may have taken effect


@dataclass(frozen=True, slots=True)
class WriteResult:
    """`command` is as it was sent, after clamping."""

    device: str
    command: Command
    outcome: Outcome
    time: float
    reason: str = ""
