import math
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateways.device import Quality
from gateways.modbus.blocks import plan_blocks
from gateways.profiles import codec
from gateways.profiles.codec import DoesNotFit, NoValue
from gateways.profiles.points import Point
from gateways.profiles.profile import ModbusRules

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)
INTEGERS = ["int16", "uint16", "int32", "uint32", "int64", "uint64"]
orders = st.sampled_from(["big", "little"])


def bounds(kind):
    bits = int(kind[-2:])
    return (0, 2**bits - 1) if kind[0] == "u" else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def decoded(words, /, **keys):
    return codec.get(Point(**{"address": 0, **keys}), dict(enumerate(words)))


@pytest.mark.parametrize(
    ("words", "keys", "value"),
    [
        ([0xFFFE], {"type": "int16"}, -2),
        ([0xFFFE], {"type": "uint16"}, 65534),
        ([0x3412], {"type": "uint16", "byte_order": "little"}, 0x1234),
        ([0x47F1, 0x2000], {"type": "float32"}, 123456.0),
        ([0x2000, 0x47F1], {"type": "float32", "word_order": "little"}, 123456.0),
        ([0xF147, 0x0020], {"type": "float32", "byte_order": "little"}, 123456.0),
        ([0x0020, 0xF147], {"type": "float32", "word_order": "little", "byte_order": "little"}, 123456.0),
        ([0xFFFF, 0xFC18], {"type": "int32"}, -1000),
        ([0, 1, 2, 3], {"type": "uint64"}, 0x1_0002_0003),
        ([0xFFFD, 0xFFFF, 0xFFFF, 0xFFFF], {"type": "int64", "word_order": "little"}, -3),
        ([0x4009, 0x21FB, 0x5444, 0x2D18], {"type": "float64"}, math.pi),
        ([650], {"type": "uint16", "scale": 0.1, "offset": -40}, 25.0),
        ([4999, 0xFFFE], {"type": "uint16", "scale_address": 1}, 49.99),
        ([0x0002, 0x0000], {"type": "uint32", "bit": 17}, True),
        ([0xFFFD, 0xFFFF], {"type": "uint32", "bit": 17}, False),
        ([3], {"type": "uint16", "names": {3: "auto"}}, "auto"),
        ([9], {"type": "uint16", "names": {3: "auto"}}, "code 9"),
        ([1], {"type": "bool", "scale": -1}, False),
        ([0x534D, 0x4120, 0x0000], {"type": "text", "words": 3, "word_order": "little"}, "SMA"),
        ([0x4D53, 0x0041], {"type": "text", "words": 2, "byte_order": "little"}, "SMA"),
        ([0x1B5B], {"type": "text", "words": 1}, "?["),
    ],
)
def test_literal_words_decode(words, keys, value):
    assert decoded(words, **keys) == (pytest.approx(value, rel=1e-12) if isinstance(value, float) else value)


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        ([0x8000, 0], {"type": "int32", "sentinels": (0x80000000,)}),
        ([0x8000, 0], {"type": "int32", "sentinels": (-(2**31),)}),
        ([0, 0x8000], {"type": "int32", "sentinels": (0x80000000,), "word_order": "little"}),
        ([0x7FC0, 0], {"type": "float32"}),
        ([0xFFFF], {"type": "uint16", "sentinels": (0xFFFF,), "bit": 0}),
        ([5, 0x8000], {"type": "int16", "scale_address": 1}),
        ([5, 0xFFFF], {"type": "uint16", "sentinels": (0xFFFF,), "address": (0, 1)}),
        ([0xFFFF] * 2, {"type": "uint16", "sentinels": (0xFFFF,), "address": (0, 1), "skip_missing": True}),
    ],
)
def test_sentinel_is_missing_and_never_zero(words, keys):
    with pytest.raises(NoValue) as raised:
        decoded(words, **keys)
    assert raised.value.quality is Quality.MISSING


@pytest.mark.parametrize("words", [[0xFFFF, 100, 20], [100, 0xFFFF, 20], [100, 20, 0xFFFF]])
def test_one_unused_string_of_three_leaves_the_rest_in_use(words):
    assert decoded(words, type="uint16", address=(0, 1, 2), sentinels=(0xFFFF,), skip_missing=True) == 120


@seeded
@given(st.data(), st.sampled_from(INTEGERS), orders, orders)
def test_integers_match_an_independent_encoding_in_every_order(data, kind, word_order, byte_order):
    raw = data.draw(st.integers(*bounds(kind)))
    point = Point(address=0, type=kind, word_order=word_order, byte_order=byte_order)
    words = [raw >> 16 * n & 0xFFFF for n in range(point.length)]
    words = words[::-1] if word_order == "big" else words
    words = [word if byte_order == "big" else word // 256 + word % 256 * 256 for word in words]
    assert list(codec.pack(point, raw)) == words
    assert codec.unpack(point, words) == raw


@seeded
@given(
    st.floats(width=32, allow_nan=False, allow_infinity=False), st.sampled_from(["float32", "float64"]), orders, orders
)
def test_floats_come_back_exactly(value, kind, word_order, byte_order):
    point, registers = Point(address=7, type=kind, word_order=word_order, byte_order=byte_order), {}
    codec.put(point, value, registers)
    assert codec.get(point, registers) == value


@seeded
@given(
    st.floats(-1e7, 1e7),
    st.sampled_from(INTEGERS),
    st.sampled_from([1, 0.001, -0.1, 60]),
    st.integers(-3, 3),
    st.sampled_from([0, -40]),
)
def test_value_comes_back_within_half_a_count_or_is_refused_but_never_wraps(value, kind, scale, exponent, offset):
    point, registers = Point(address=0, type=kind, scale=scale, offset=offset, scale_address=9), {9: exponent & 0xFFFF}
    count = scale * 10.0**exponent
    low, high = bounds(kind)
    if low <= round((value - offset) / count) <= high:
        codec.put(point, value, registers)
        assert abs(codec.get(point, registers) - value) <= 0.51 * abs(count)
    else:
        with pytest.raises(DoesNotFit):
            codec.put(point, value, registers)


@seeded
@given(st.binary(min_size=10, max_size=10), st.sampled_from([*INTEGERS, "float32", "float64"]), orders, st.booleans())
def test_any_words_give_a_finite_value_or_a_reason(data, kind, word_order, is_dynamic):
    try:
        words = struct.unpack(">5H", data)
        outcome = decoded(words, type=kind, word_order=word_order, scale=1e3, scale_address=4 if is_dynamic else None)
    except NoValue as fault:
        outcome = fault
    assert outcome.reason if isinstance(outcome, NoValue) else math.isfinite(outcome)


@seeded
@given(st.lists(st.tuples(st.integers(0, 31), st.booleans())), orders, orders)
def test_setting_a_bit_leaves_the_others(changes, word_order, byte_order):
    points = [Point(address=0, type="uint32", bit=n, word_order=word_order, byte_order=byte_order) for n in range(32)]
    registers = {0: 0, 1: 0}
    for bit, value in changes:
        codec.put(points[bit], value, registers)
    assert [codec.get(point, registers) for point in points] == [dict(changes).get(n, False) for n in range(32)]


@seeded
@given(st.text("Az09-_/é", min_size=1, max_size=6), orders)
def test_text_comes_back(text, byte_order):
    point, registers = Point(address=0, type="text", words=6, byte_order=byte_order), {}
    codec.put(point, text, registers)
    assert codec.get(point, registers) == text


points = st.builds(
    Point,
    table=st.sampled_from(["holding", "input"]),
    address=st.integers(0, 200) | st.lists(st.integers(0, 200), min_size=2, max_size=3).map(tuple),
    type=st.sampled_from(["int16", "int32", "int64"]),
    scale_address=st.none() | st.integers(0, 200),
)


@seeded
@given(st.lists(points, min_size=1, max_size=12), st.integers(4, 125), st.integers(0, 30))
def test_blocks_hold_each_point_once_with_its_factor_and_keep_the_limits(listed, max_words, max_gap):
    blocks = plan_blocks(dict(enumerate(listed)), ModbusRules(max_words=max_words, max_gap=max_gap))
    assert sorted(name for block in blocks for name, _ in block.points) == list(range(len(listed)))
    for block in (block for block in blocks if not block.scattered):
        needed = {at + n for _, point in block.points for at in point.addresses for n in range(point.length)}
        factors = {point.scale_address for _, point in block.points} - {None}
        wanted = sorted(needed | factors)
        assert (block.start, block.start + block.count - 1) == (wanted[0], wanted[-1])
        assert block.count <= max_words
        assert {point.table for _, point in block.points} == {block.table}
        assert factors or all(wanted[n] - wanted[n - 1] - 1 <= max_gap for n in range(1, len(wanted)))
