"""The parts of a profile: points to read, points to write, and the steps of an action."""

from typing import Annotated, Literal

from msgspec import Meta

from skerry.schema import KeyFault, Table

Address = Annotated[int, Meta(ge=0, le=65535)]
_Given = Annotated[int, Meta(ge=0)]  # the upper bound is checked below, with better advice
Unit = Annotated[int, Meta(ge=0, le=255)]
TableName = Literal["holding", "input", "coil", "discrete"]
Order = Literal["big", "little"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
PointType = Literal[NumberType, "bool", "text", "words"]

# What a step can write besides a constant. feed is the positive part of the power and draw the negative part, both as
# positive numbers; pu is a share of the rating; grid_kw is the flow at the device's grid meter that gives the power.
Variable = Literal[
    "power_kw", "feed_kw", "draw_kw", "power_pu", "feed_pu", "draw_pu", "grid_kw", "reactive_kvar", "reactive_pu",
    "battery_kw", "hydrogen_kw", "gas_kw", "revert_s", "counter",
]  # fmt: skip
ActionName = Literal[
    "power", "charge", "discharge", "hold", "limit", "reactive", "stores", "start", "stop", "keep_alive", "release"
]

BIT_TABLES = ("coil", "discrete")
_WORDS = {"int32": 2, "uint32": 2, "float32": 2, "int64": 4, "uint64": 4, "float64": 4}


class Point(Table, frozen=True, kw_only=True):
    """One value that a device offers: where it is, and how it is coded.

    value = raw x scale x 10^(the register at scale_address) + offset. A list of addresses is summed.
    """

    address: _Given | Annotated[tuple[_Given, ...], Meta(min_length=1)] | None = None
    node: str | None = None  # OPC UA: "s=Name" or "i=2258"; {prefix} stands for the device's prefix
    sunspec: str | None = None  # a point of the model; it gives address, type, scale factor and sentinel
    table: TableName | None = None
    type: PointType | None = None
    words: Annotated[int, Meta(ge=1, le=123)] | None = None
    word_order: Order | None = None
    byte_order: Order | None = None
    scale: float = 1.0
    offset: float = 0.0
    scale_address: Address | None = None
    sentinels: tuple[int, ...] | None = None
    skip_missing: bool = False
    bit: Annotated[int, Meta(ge=0, le=63)] | None = None
    names: dict[int, str] | None = None
    true_for: Annotated[tuple[int, ...], Meta(min_length=1)] | None = None
    true_above: float | None = None
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        if self.scale == 0:
            raise KeyFault("scale", "is 0, which would make every value zero. It is the worth of one count.")
        if self.type in ("text", "words") and self.words is None and self.address is not None:
            raise KeyFault("words", f'is missing. Type "{self.type}" needs its length in registers.')
        if self.words is not None and self.type not in ("text", "words"):
            raise KeyFault("words", 'is only for the types "text" and "words". Remove it: the type gives the length.')
        meanings = [key for key in ("bit", "names", "true_for", "true_above") if getattr(self, key) is not None]
        if len(meanings) > 1:
            raise KeyFault(meanings[1], f"cannot be used with {meanings[0]}. Keep one of them.")
        if self.type in ("text", "words") and (meanings or len(self.addresses) > 1 or self.scale_address is not None):
            raise KeyFault("type", f'is "{self.type}", which cannot be summed, scaled or tested. Use a number type.')
        if self.bit is not None and self.address is not None and self.bit >= 16 * self.length:
            raise KeyFault("bit", f"is {self.bit}, but this type has bits 0 to {16 * self.length - 1}.")
        if self.addresses and (last := max(self.addresses)) + self.length > 65536:
            mend = "In a manual's six-digit numbers, 400001 is holding register 0, and 300001 is input register 0."
            raise KeyFault("address", f"is {last}, which leaves no room for the value below 65536. {mend}")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise KeyFault("min", f"is {self.min:g}, but must not be above max, which is {self.max:g}.")

    @property
    def length(self) -> int:
        return self.words or _WORDS.get(self.type or "", 1)

    @property
    def addresses(self) -> tuple[int, ...]:
        return (self.address,) if isinstance(self.address, int) else self.address or ()

    @property
    def is_flag(self) -> bool:
        return self.type == "bool" or self.bit is not None or self.true_for is not None or self.true_above is not None


class WritePoint(Point, frozen=True, kw_only=True):
    stored: bool = False  # kept in flash: written only when it holds something else
    read_back: bool = True  # false for a command word that clears itself or cannot be read
    function: Literal[6, 16] = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.addresses) > 1:
            raise KeyFault("address", "is a list, but a write has one address. Give each its own point and step.")
        if self.table in ("input", "discrete"):
            raise KeyFault("table", f'is "{self.table}", which cannot be written. Use "holding" or "coil".')
        if self.function == 6 and self.length > 1:
            raise KeyFault("function", "is 6, which writes one register, but the value takes more. Use 16.")
        if self.type == "text":
            raise KeyFault("type", 'is "text", which cannot be written. Use "words" and give the words in the step.')
        for key in ("bit", "names", "true_for", "true_above"):
            if getattr(self, key) is not None:
                raise KeyFault(key, "is only for readings. Write the whole register, with its value in the step.")


class Step(Table, frozen=True, kw_only=True):
    write: str
    value: bool | float | Variable | tuple[Address, ...]
    wait_s: Annotated[float, Meta(gt=0, le=30)] | None = None  # a pause after this step
    optional: bool = False  # the action goes on if the device refuses it


Actions = dict[ActionName, tuple[Step, ...]]
