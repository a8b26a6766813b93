"""A scenario file: which profile and transport each device has, and what goes wrong when."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta

from edge_runtime.config.cluster import check_format
from gateways.address import Transport
from gateways.profiles.points import Unit
from skerry import toml_files
from skerry.schema import Fraction, KeyFault, NonNegative, Table

Seconds = Annotated[float, Meta(gt=0, le=1e9)]


class Serving(Table, frozen=True, kw_only=True):
    """How one device is served. Devices with the same transport and port share it."""

    profile: str | None = None
    transport: Transport | None = None
    port: Annotated[int, Meta(ge=1, le=65535)] | None = None
    unit: Unit | None = None
    models: tuple[int, ...] | None = None  # for a SunSpec profile


class Fault(Table, frozen=True, kw_only=True, tag_field="kind"):
    """Times are the plant's. Without `for_s` the fault stays."""

    at: Any = None  # Any: TOML gives a time, a date and time, or text
    after_s: Annotated[float, Meta(ge=0, le=1e9)] | None = None
    for_s: Seconds | None = None

    def __post_init__(self) -> None:
        if self.at is not None and self.after_s is not None:
            raise KeyFault("after_s", "and at both say when the fault begins. Keep one.")
        if self.at is None and self.after_s is None:
            raise KeyFault(
                "at", 'is missing. Give a local time such as "10:00", or after_s, in seconds from the start.'
            )
        if self.at is not None:
            _moment(self.at)

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    def begins(self, start: datetime, zone: ZoneInfo) -> datetime:
        """A time of day means the first one from `start` on."""
        if self.after_s is not None:
            return start + timedelta(seconds=self.after_s)
        moment = _moment(self.at)
        if isinstance(moment, datetime):
            return moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC)
        days = (start.astimezone(zone).date() + timedelta(days) for days in (0, 1))
        instants = (datetime.combine(day, moment, moment.tzinfo or zone).astimezone(UTC) for day in days)
        return next(instant for instant in instants if instant >= start)


def _moment(value: object) -> time | datetime:
    text = str(value)
    try:
        if text[4:5] == "-":
            return datetime.fromisoformat(text)
        if ":" in text:
            return time.fromisoformat(text.zfill(5))
    except ValueError:
        pass
    raise KeyFault("at", f'is {value}, but must be a local time such as "10:00", or one like 2025-06-17T10:00:00.')


class DeviceFault(Fault, frozen=True, kw_only=True):
    device: str


class Silence(DeviceFault, frozen=True, kw_only=True, tag="silence"):
    pass


class LateReplies(DeviceFault, frozen=True, kw_only=True, tag="late_replies"):
    delay_s: Annotated[float, Meta(gt=0, le=600)] = 3.0  # real seconds, like the controller's timeout


class Exceptions(DeviceFault, frozen=True, kw_only=True, tag="exceptions"):
    code: Annotated[int, Meta(ge=1, le=255)] = 4


class FrozenValues(DeviceFault, frozen=True, kw_only=True, tag="frozen_values"):
    pass


class IgnoredWrites(DeviceFault, frozen=True, kw_only=True, tag="ignored_writes"):
    read_back: Literal["old", "new"] = "old"


class Restart(DeviceFault, frozen=True, kw_only=True, tag="restart"):
    for_s: Seconds | None = 30.0


class LateReadings(DeviceFault, frozen=True, kw_only=True, tag="late_readings"):
    delay_s: Annotated[float, Meta(gt=0, le=600)] = 5.0  # the plant's seconds


class AssetFault(DeviceFault, frozen=True, kw_only=True):
    """It strikes the asset itself, whether or not its device is served."""


class Trip(AssetFault, frozen=True, kw_only=True, tag="trip"):
    pass


class Shutdown(AssetFault, frozen=True, kw_only=True, tag="shutdown"):
    pass


class NoStart(AssetFault, frozen=True, kw_only=True, tag="no_start"):
    pass


class LateStart(AssetFault, frozen=True, kw_only=True, tag="late_start"):
    delay_s: Annotated[float, Meta(gt=0, le=3600)] = 30.0


class Manual(AssetFault, frozen=True, kw_only=True, tag="manual"):
    pass


class Derating(AssetFault, frozen=True, kw_only=True, tag="derating"):
    factor: Fraction = 0.5


class LoadStep(AssetFault, frozen=True, kw_only=True, tag="load_step"):
    add_kw: float = 0.0
    factor: NonNegative = 1.0

    def __post_init__(self) -> None:
        Fault.__post_init__(self)
        if self.add_kw == 0 and self.factor == 1:
            raise KeyFault("add_kw", "is missing. Give the size of the step as add_kw or factor.")


class Cloud(Fault, frozen=True, kw_only=True, tag="cloud"):
    island: str | None = None  # None: all of them
    factor: Fraction = 0.2


class CableTrip(Fault, frozen=True, kw_only=True, tag="cable_trip"):
    between: tuple[str, str]  # two nodes, or the root and "grid"


AnyFault = (
    Silence | LateReplies | Exceptions | FrozenValues | IgnoredWrites | Restart | LateReadings
    | Trip | Shutdown | NoStart | LateStart | Manual | Derating | LoadStep | Cloud | CableTrip
)  # fmt: skip


class _File(Table, frozen=True, kw_only=True):
    format: int = 1
    devices: dict[str, Serving] = {}  # noqa: RUF012 - msgspec copies it
    faults: tuple[AnyFault, ...] = ()

    def __post_init__(self) -> None:
        check_format(self.format)
        if not self.devices and not self.faults:
            raise KeyFault("faults", "is missing, and so is devices. Add one of them, or run without a scenario.")


@dataclass(frozen=True)
class Scenario:
    path: Path = Path("scenario.toml")  # profiles are looked for beside it
    devices: dict[str, Serving] = field(default_factory=dict)
    faults: tuple[AnyFault, ...] = ()


def load_scenario(path: Path) -> Scenario:
    file = toml_files.load(path, _File)
    return Scenario(path, file.devices, file.faults)
