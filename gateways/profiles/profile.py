"""A device profile: what can be read, what can be written, and the steps that make up each command."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Literal, TypeVar

from msgspec import Meta, field
from msgspec.structs import replace

from gateways.device import FLAGS, NUMBERS, Capabilities
from gateways.profiles import codec
from gateways.profiles.points import BIT_TABLES, Actions, NumberType, Order, Point, Step, TableName, Unit, WritePoint
from skerry.errors import suggest
from skerry.schema import KeyFault, Table

P = TypeVar("P", bound=Point)
Seconds = Annotated[float, Meta(ge=0, le=60)]
RevertSeconds = Annotated[float, Meta(gt=0, le=86400)]
Kind = Literal[
    "pv",
    "wind",
    "wave",
    "hydro",
    "battery",
    "pumped_hydro",
    "hydrogen",
    "vessel",
    "gas_turbine",
    "diesel",
    "load",
    "meter",
]

_POWER_VALUES = {"power_kw", "feed_kw", "draw_kw", "power_pu", "feed_pu", "draw_pu", "grid_kw"}
_ACTION_VALUES = {
    **dict.fromkeys(("power", "charge", "discharge", "hold", "limit"), _POWER_VALUES),
    "reactive": {"reactive_kvar", "reactive_pu"},
    "stores": {"battery_kw", "hydrogen_kw", "gas_kw"},
}


class ModbusRules(Table, frozen=True, kw_only=True):
    """Defaults for the points, and what the device can take."""

    unit: Unit = 1
    table: TableName = "holding"
    word_order: Order = "big"
    byte_order: Order = "big"
    sentinels: dict[NumberType, tuple[int, ...]] = field(default_factory=dict)
    max_words: Annotated[int, Meta(ge=1, le=125)] = 125
    max_gap: Annotated[int, Meta(ge=0, le=123)] = 0  # unused registers that one read may span
    pause_s: Seconds = 0.0  # between requests
    connect_pause_s: Seconds = 0.0


class PointSet(Table, frozen=True, kw_only=True):
    readings: dict[str, Point] = field(default_factory=dict)
    writes: dict[str, WritePoint] = field(default_factory=dict)
    actions: Actions = field(default_factory=dict)


class ModelSection(PointSet, frozen=True, kw_only=True):
    """Points of whichever of these SunSpec models the device has. An earlier section wins over a later one.

    A section with any of the other keys is a variant: it counts only on a device that meets them all.
    """

    ids: Annotated[tuple[int, ...], Meta(min_length=1)]
    maker: str | None = None  # patterns for the common model's Mn and Md, such as "SMA*"
    model: str | None = None
    beside: tuple[int, ...] = ()  # the device has one of these models too
    needs: tuple[str, ...] = ()  # points of this section that the device must implement

    @property
    def is_variant(self) -> bool:
        return bool(self.maker or self.model or self.beside or self.needs)


class Profile(PointSet, frozen=True, kw_only=True, dict=True):
    format: Literal[1] = 1
    title: str = ""
    protocol: Literal["modbus", "opcua"] = "modbus"
    kinds: tuple[Kind, ...] = ()
    checked: str = "not stated"
    sources: tuple[str, ...] = ()
    notes: str = ""
    hand_back: str = ""
    revert_s: RevertSeconds | None = None  # the device drops a command that is not refreshed for this long
    no_revert_s: Annotated[float, Meta(ge=0)] | None = None  # what revert_s is for a limit that must not lapse
    confirm_s: Annotated[float, Meta(ge=0, le=4)] = 0.0  # how long a sudden fault must last; it is always read twice
    modbus: ModbusRules = field(default_factory=ModbusRules)
    namespace: str | None = None
    models: tuple[ModelSection, ...] = ()

    @cached_property
    def capabilities(self) -> Capabilities:
        """For SunSpec, the most that a device could offer; its own model chain decides."""
        actions = {name for part in (self, *self.models) for name in part.actions}
        return Capabilities(
            set_power="power" in actions or "charge" in actions,
            limit_power="limit" in actions,
            set_reactive="reactive" in actions,
            start_stop="start" in actions,
            paced=any(
                step.value in _POWER_VALUES and part.writes[step.write].stored
                for part in (self, *self.models)
                for steps in part.actions.values()
                for step in steps
            ),
        )

    @property
    def reading_names(self) -> list[str]:
        return list(dict.fromkeys(name for part in (*self.models, self) for name in part.readings))


def completed(profile: Profile) -> Profile:
    """Check a profile, and fill each point's defaults in, so that a point alone says how to decode it."""
    if not profile.reading_names:
        raise KeyFault("readings", "is missing. Add at least one, such as [readings.power_kw].")
    if profile.models and profile.protocol != "modbus":
        raise KeyFault("models", 'describes SunSpec, which needs protocol = "modbus".')
    profile = replace(
        profile,
        readings={name: _placed(point, profile, f"readings.{name}") for name, point in profile.readings.items()},
        writes={name: _placed(point, profile, f"writes.{name}") for name, point in profile.writes.items()},
    )
    for name, point in profile.readings.items():
        _check_meaning(name, point)
    for prefix, part in _parts(profile):
        _check_links(part, prefix)
        _check_actions(part, profile, prefix)
    if any(part.actions for _, part in _parts(profile)) and not profile.hand_back:
        raise KeyFault("hand_back", "is missing. Say in a sentence what the device does when Skerry lets go of it.")
    return profile


def _parts(profile: Profile) -> Iterator[tuple[str, PointSet]]:
    yield "", profile
    for count, section in enumerate(profile.models, 1):
        yield f"models[{count}].", section


def _placed(point: P, profile: Profile, key: str) -> P:
    wanted, others = (
        ("node", ("address", "sunspec", "unit")) if profile.protocol == "opcua" else ("address", ("node", "sunspec"))
    )
    for other in others:
        if getattr(point, other) is not None:
            raise KeyFault(f"{key}.{other}", f"cannot be used here. This point needs {wanted} instead.")
    if getattr(point, wanted) is None:
        raise KeyFault(f"{key}.{wanted}", "is missing. Add it: it says where the value is.")
    if point.node is not None:
        if not point.node.startswith(("s=", "i=", "g=", "b=", "nsu=")):
            mend = 'Write "s=Name" or "i=123", and give the namespace by its URI: its index can change at a restart.'
            raise KeyFault(f"{key}.node", f'is "{point.node}". {mend}')
        return point
    rules = profile.modbus
    writable_default = "holding" if isinstance(point, WritePoint) and rules.table != "coil" else rules.table
    table = point.table or writable_default
    if table in BIT_TABLES:
        if point.type not in (None, "bool") or point.bit is not None or point.scale_address is not None:
            raise KeyFault(
                f"{key}.table", f'is "{table}", which holds single bits. Remove type, bit and scale_address.'
            )
        return replace(point, table=table, type="bool", word_order="big", byte_order="big")
    if point.type is None:
        raise KeyFault(f"{key}.type", "is missing. Choose from: int16, uint16, int32, uint32, float32 and others.")
    if point.length > rules.max_words:
        raise KeyFault(f"{key}.type", f"takes {point.length} registers, but max_words is {rules.max_words}.")
    by_type: Mapping[str, tuple[int, ...]] = {str(kind): marks for kind, marks in rules.sentinels.items()}
    sentinels, bits = by_type.get(point.type, ()) if point.sentinels is None else point.sentinels, 16 * point.length
    for mark in sentinels:
        if not -(1 << bits - 1) <= mark < 1 << bits:
            raise KeyFault(f"{key}.sentinels", f"has {mark}, which {point.type} cannot hold. Check the type.")
    return replace(
        point,
        table=table,
        word_order=point.word_order or rules.word_order,
        byte_order=point.byte_order or rules.byte_order,
        sentinels=sentinels,
    )


def _check_meaning(name: str, point: Point) -> None:
    key = f"readings.{name}"
    if (plain := name.lower().replace("-", "_")) != name and (plain in NUMBERS or plain in FLAGS):
        raise KeyFault(key, f"would not be used: names are in lower case, with underscores. Did you mean {plain}?")
    if point.type == "words":
        raise KeyFault(f"{key}.type", 'is "words", which is only for writes. Use a number type or "text".')
    if name in NUMBERS and (point.is_flag or point.type == "text" or point.names is not None):
        raise KeyFault(key, f"must be a number ({NUMBERS[name]}). Give it a number type, or another name.")
    if name in FLAGS and not point.is_flag and (point.node is None or point.names is not None):
        raise KeyFault(key, 'must be true or false. Add bit, true_for or true_above, or use type = "bool".')


def _check_links(part: PointSet, prefix: str) -> None:
    for name, point in part.readings.items():
        for link, other in point.links.items():
            key, others = f"{prefix}readings.{name}.{link}", [one for one in part.readings if one != name]
            if other not in others:
                raise KeyFault(key, f'is "{other}", which is no other reading here. {suggest(other, others)}')
            target = part.readings[other]
            if target.otherwise or (target.links and link != "otherwise"):
                raise KeyFault(key, f'is "{other}", which is itself worked out from another. Name a plain reading.')
            if target.type == "text" or target.names is not None or target.is_flag != point.is_flag:
                raise KeyFault(key, f'is "{other}", which is not a {"flag" if point.is_flag else "number"}.')


def _check_actions(part: PointSet, profile: Profile, prefix: str) -> None:
    actions = part.actions
    for one, other in (("start", "stop"), ("stop", "start"), ("charge", "discharge"), ("discharge", "charge")):
        if one in actions and other not in actions:
            raise KeyFault(f"{prefix}actions.{other}", f"is missing. A device with {one} needs {other} too.")
    if "hold" in actions and "charge" not in actions:
        raise KeyFault(f"{prefix}actions.hold", "goes with charge and discharge. Add them, or remove it.")
    if len(ways := [name for name in ("power", "charge", "limit") if name in actions]) > 1:
        raise KeyFault(f"{prefix}actions.{ways[1]}", f"cannot be used with {ways[0]}. Keep one way to set power.")
    if actions and "release" not in actions:
        raise KeyFault(f"{prefix}actions.release", "is missing. List the steps that hand control back, or write [].")
    if "keep_alive" in actions and profile.revert_s is None:
        raise KeyFault("revert_s", "is missing. keep_alive needs the time after which the device gives up.")
    for action, steps in actions.items():
        key = f"{prefix}actions.{action}"
        for count, step in enumerate(steps, 1):
            _check_step(step, action, part, profile, f"{key}[{count}]")
        if not steps and action != "release":
            raise KeyFault(key, "has no steps. Add some, or remove it.")
        values = _ACTION_VALUES.get(action)
        if values and action != "hold" and not any(step.value in values for step in steps):
            raise KeyFault(key, f"never writes the setpoint. One step's value must be {' or '.join(sorted(values))}.")


def _check_step(step: Step, action: str, part: PointSet, profile: Profile, key: str) -> None:
    if step.write not in part.writes:
        raise KeyFault(f"{key}.write", f'is "{step.write}", which is not in writes. {suggest(step.write, part.writes)}')
    point, value = part.writes[step.write], step.value
    if (point.type == "words") != isinstance(value, tuple) or (isinstance(value, tuple) and len(value) != point.words):
        raise KeyFault(f"{key}.value", 'does not fit the point. A list needs type = "words" and words = its length.')
    if isinstance(value, str) and value not in {"revert_s", "counter", *_ACTION_VALUES.get(action, ())}:
        raise KeyFault(f"{key}.value", f'is "{value}", which {action} does not have. Use a number.')
    if isinstance(value, float) and point.address is not None and point.scale_address is None:
        try:
            codec.pack(point, codec.to_raw(point, value))
        except codec.DoesNotFit as error:
            raise KeyFault(f"{key}.value", f"is {value:g}, but {error}. Check the type and the scale.") from None
    if point.edge and isinstance(value, str):
        raise KeyFault(f"{key}.value", f'is "{value}", but {step.write} has an edge, which is for an enable.')
    if point.restore and action in ("start", "stop"):
        raise KeyFault(f"{key}.write", "is restored at hand-back, which could stop a running engine. Remove restore.")
    if value == "revert_s" and profile.revert_s is None:
        raise KeyFault("revert_s", f"is missing, but {key} writes it. Add it, in seconds.")
    if value == "revert_s" and point.max is not None and (profile.revert_s or 0.0) > point.max:
        raise KeyFault("revert_s", f"is {profile.revert_s:g}, but {step.write} takes at most {point.max:g}. Lower it.")
    if value == "counter" and point.stored:
        raise KeyFault(f"{key}.value", "is a counter, which would wear a stored register out. Use another register.")
    if value == "grid_kw" and not {"grid_kw", "power_kw"} <= set(profile.reading_names):
        raise KeyFault(f"{key}.value", 'is "grid_kw", which needs the readings grid_kw and power_kw. Add them.')
