"""What neighbours say to each other during a run, and its form on the wire.

A run is a series of sweeps. In each, one message goes up every line and one comes down:

    sweep 0      Hello up, Terms down
    sweep 1...   Bid up, Answer down (one ADMM round each)
    last sweep   Report up, Verdict down

No field holds a cost or a device limit. On the wire a message is one byte of version, then a MessagePack array. A
later release may append fields that have defaults; any other change takes a new version.
"""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from edge_runtime.series.horizon import Array

PROTOCOL_VERSION = 1
MAX_MESSAGE_BYTES = 256_000  # a Report of two days in one-minute steps fits

Count = Annotated[int, Meta(ge=0, le=1_000_000)]
Size = Annotated[float, Meta(ge=0, le=1e15)]  # the bounds also refuse NaN
Signed = Annotated[float, Meta(ge=-1e15, le=1e15)]


class BadMessage(ValueError):
    """Says why a payload was refused."""


class Instruction(IntEnum):
    """What the leading node asks of the islands, along with an Answer."""

    CONTINUE = 0
    CHOOSE = 1  # the islands whose turn it is make, or reconsider, their on/off choices
    RETRY = 2  # those whose choice turned out dearer than they expected try another, or take it back
    REVISE = 3  # islands remove what only the relaxed problem allows
    EASE = 4  # limits that cannot be met give way
    CLOSE = 5
    RESUME = 6  # islands take up the line-ups of the last run; only where every node compares


class Mark(IntFlag):
    """The states that each node keeps during a search, to go back to."""

    NONE = 0
    RELAXED = 1  # before any choice was made
    TURN = 2  # the best trial of this turn
    BEST = 4  # the best of all


class _Message(Struct, frozen=True, array_like=True):
    run: Annotated[str, Meta(max_length=200)]
    sweep: Count


class Hello(_Message, frozen=True, tag=1):
    """Totals over the sender's subtree."""

    size_kw: Size  # each island's peak forecast, rounded to a power of two
    islands: Count
    choosers: tuple[Size, ...]  # the size of each island that has on/off choices to make
    reactive: bool  # whether any asset is described as supplying reactive power
    compares: bool = False  # every node reports its regret and keeps marks
    resumes: bool = False  # every chooser has its line-up from the last run
    storing: Count = 0  # the islands that can move energy from one step to another
    surplus: bytes = b""  # by step, in a rolling plan off grid: the renewables' forecast less the loads'


class Terms(_Message, frozen=True, tag=2):
    base_price: Annotated[float, Meta(gt=0, le=1e15)]
    size_kw: Annotated[float, Meta(gt=0, le=1e15)]
    islands: Count
    choosers: Count
    turns: tuple[Count, ...]  # of the choosers in the recipient's Hello
    opening: bytes  # the price to start from
    held_price: Size = 0.0  # the most that a held tie or a peak price asks; a plain tariff is in `opening`
    compares: bool = False  # line-ups are to be compared by regret
    resumes: bool = False
    storing: Count = 0
    reactive: bool = False  # as in Hello, for the cluster
    surplus: bytes = b""  # likewise; empty unless every node has told its own


class Bid(_Message, frozen=True, tag=3):
    curve: bytes  # 9 numbers a step: the subtree's demand as an affine function of prices and voltage
    primal: Size  # mean residuals, relative to the subtree's size and to the prices
    dual: Size
    unsettled_kw: Size  # the sum of each island's largest residual
    strain: Size  # the most that a limit could be passed by if the run stopped now, in tolerances
    at_cap: bool  # a limit has proved impossible to meet
    wants_retry: bool
    wants_revision: bool
    regret: Signed = 0.0  # how much worse off the subtree is than in the relaxation, with its payments at those prices
    unbalanced: bool = False  # a price stands at the collar
    formers: bytes = b""  # see formers.py


class Answer(_Message, frozen=True, tag=4):
    prices: bytes  # active price, reactive price and voltage
    unsettled_voltage: Size  # how far the parent's squared voltage could still move
    order: Instruction
    turn: Count = 0
    supply: bytes = b""  # with CHOOSE: the tariff and the room on the lines above
    regret: Signed = 0.0  # the cluster's
    imbalance: bytes = b""  # with CHOOSE and RETRY: the active and reactive power that is lacking, if any
    mark: Count = 0  # the marks to set at this state,
    back_to: Count = 0  # and then the one to go back to
    collared: bool = False
    formers: bytes = b""  # with CHOOSE and CLOSE: the cluster's


class Report(_Message, frozen=True, tag=5):
    """The subtree's schedules have passed their checks; this is what they draw."""

    curve: bytes
    causes: bytes  # the pull of cable and voltage limits on prices; empty where none binds
    market: bytes  # power bought and sold
    margins: bytes = b""  # to the subtree's voltage limits, and on its tightest line


class Verdict(_Message, frozen=True, tag=6):
    prices: bytes  # the leading node's price, and the parent's voltage
    causes: bytes
    market: bytes
    room: bytes = b""  # how far the recipient's subtree may leave its flow, and at what prices


class Abort(_Message, frozen=True, tag=7):
    reason: Annotated[str, Meta(max_length=1000)]


# The published method (edge_runtime.paper_method) has sweeps of its own.


class Extent(_Message, frozen=True, tag=16):
    size_kw: Size  # as in Hello


class Bases(_Message, frozen=True, tag=17):
    base_price: Annotated[float, Meta(gt=0, le=1e15)]
    base_kw: Annotated[float, Meta(gt=0, le=1e15)]


class BoundaryUp(_Message, frozen=True, tag=18):
    values: bytes  # the global flows and current of the sender's line, and its copy of the parent's voltage
    residuals: bytes  # primal and dual, squared and summed over the subtree


class BoundaryDown(_Message, frozen=True, tag=19):
    values: bytes  # the sender's copies of the flows and current of the child's line, and its global voltage
    prices: bytes  # in place of the values once the iteration has ended: the grid's price, and the sender's


class Draw(_Message, frozen=True, tag=20):
    """A power flow of the schedules, on its way up."""

    flows: bytes  # active and reactive power into the sender's line, then power bought and sold
    unsettled: Size  # the most that a voltage in the subtree last moved
    breach: Annotated[str, Meta(max_length=500)]  # a network limit that the subtree breaks


class Level(_Message, frozen=True, tag=21):
    values: bytes  # the sender's voltage, then power bought and sold
    final: bool


Up = Hello | Bid | Report | Extent | BoundaryUp | Draw
Down = Terms | Answer | Verdict | Bases | BoundaryDown | Level
Message = Up | Down | Abort


@dataclass(frozen=True)
class Envelope:
    sender: str
    recipient: str
    message: Message


_VERSION = bytes([PROTOCOL_VERSION])
_DECODER: msgspec.msgpack.Decoder[Message] = msgspec.msgpack.Decoder(Message)


def encode(message: Message) -> bytes:
    return _VERSION + msgspec.msgpack.encode(message)


def decode(payload: bytes) -> Message:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise BadMessage(f"it has {len(payload)} bytes, and the limit is {MAX_MESSAGE_BYTES}")
    if not payload:
        raise BadMessage("it is empty")
    if payload[0] != PROTOCOL_VERSION:
        raise BadMessage(f"it is of protocol version {payload[0]}, and this controller speaks {PROTOCOL_VERSION}")
    try:
        return _DECODER.decode(payload[1:])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadMessage(f"it is malformed: {error}") from None


def pack(values: Array) -> bytes:
    """Single precision halves the traffic and is still a thousand times finer than the tolerance."""
    return values.astype("<f4").tobytes()


def unpack(packed: bytes, rows: int, columns: int) -> Array:
    if len(packed) != 4 * rows * columns:
        raise BadMessage(f"it holds {len(packed) // 4} numbers where {rows * columns} belong")
    values = np.frombuffer(packed, "<f4")
    if not np.isfinite(values).all():
        raise BadMessage("it holds a number that is not finite")
    return values.astype(float).reshape(rows, columns)
