"""SunSpec: find a device's models, and turn a profile written in their terms into one with plain addresses."""

import math
from collections.abc import Awaitable, Callable, Collection, Iterator, Sequence
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from gateways.driver import Refused, Unanswered
from gateways.modbus.sunspec_models import TYPES, Field, model
from gateways.profiles import codec
from gateways.profiles.points import Point, TableName
from gateways.profiles.profile import ModelSection, Profile
from skerry.errors import suggest
from skerry.schema import KeyFault

P = TypeVar("P", bound=Point)
Fetch = Callable[[TableName, int, int], Awaitable[Sequence[int]]]

MARKER = (0x5375, 0x6E53)  # "SunS"
BASES = (40000, 0, 50000)
END = 0xFFFF
_MOST_MODELS = 200
_NO_SUCH_REGISTER = (1, 2, 3)  # exception codes; any other, such as "busy", says nothing about the map


class Found(NamedTuple):
    id: int
    address: int  # of the id register
    length: int


Chain = list[Found]


async def discover(profile: Profile, fetch: Fetch, known: Chain) -> tuple[Chain, Profile]:
    """`known` is the chain that the device had before, if any."""
    last_base = known[0].address - len(MARKER) if known else None
    chain = await _walk(await _find_base(fetch, last_base) + len(MARKER), fetch)
    unusable = set()
    for section, found in _present(profile, chain):
        for address in {p.scale_address for point in section.writes.values() if (p := _place(point, found))}:
            if address is not None and await _read_if_there(fetch, address, 1) in (None, (0x8000,)):
                unusable.add(address)
    resolved = resolve(profile, chain, unusable)
    if not any(section.readings for section, found in _present(profile, chain) if found.id != 1):
        ids = ", ".join(str(found.id) for found in chain) or "none"
        raise Refused(f"the device has none of the SunSpec models that the profile reads; it has: {ids}")
    return chain, resolved


async def _find_base(fetch: Fetch, last_base: int | None) -> int:
    silences = []
    for base in sorted(BASES, key=lambda base: base != last_base):
        try:
            if await _read_if_there(fetch, base, len(MARKER)) == MARKER:
                return base
        except Unanswered as silence:  # some devices say nothing to an address that they lack
            if base == last_base:
                raise
            silences.append(silence)
    if silences:
        raise silences[0]
    raise Refused("there is no SunSpec marker at 40000, 0 or 50000; check the unit id, and that SunSpec is switched on")


async def _walk(address: int, fetch: Fetch) -> Chain:
    chain: Chain = []
    while address < 0xFFFF and len(chain) < _MOST_MODELS:
        header = await _read_if_there(fetch, address, 2)
        if header is None or header[0] in (END, 0) or address + 2 + header[1] > 0x10000:
            break  # not every device ends its chain properly
        chain.append(Found(header[0], address, header[1]))
        address += 2 + header[1]
    return chain


async def _read_if_there(fetch: Fetch, address: int, count: int) -> tuple[int, ...] | None:
    try:
        return tuple(await fetch("holding", address, count))
    except Refused as refusal:
        if refusal.code not in _NO_SUCH_REGISTER:
            raise
        return None


def resolve(profile: Profile, chain: Chain, unusable_factors: Collection[int] = ()) -> Profile:
    """A reading comes from the first section that has it; all actions come from the first section that can act."""
    readings, writes, actions = dict(profile.readings), dict(profile.writes), dict(profile.actions)
    can_act = has_power = False
    for section, found in _present(profile, chain):
        # A second model that measures power is another thing, such as a meter behind an inverter: the two do not mix.
        if not (has_power and "power_kw" in section.readings):
            placed = {name: at for name, point in section.readings.items() if (at := _place(point, found))}
            readings |= {name: point for name, point in placed.items() if name not in readings}
            has_power = has_power or "power_kw" in placed
        if can_act:
            continue
        usable = {
            name: target
            for name, write in section.writes.items()
            if (target := _place(write, found)) and target.scale_address not in unusable_factors
        }
        offered = {
            name: kept
            for name, steps in section.actions.items()
            if (kept := tuple(step for step in steps if step.write in usable)) == steps or name == "release"
        }
        if can_act := bool(offered.keys() - {"release", "keep_alive"}):
            used = {step.write for name, steps in offered.items() if name != "release" for step in steps}
            release = tuple(step for step in offered["release"] if step.write in used) + actions.get("release", ())
            writes, actions = usable | writes, offered | actions | {"release": release}
    return replace(profile, readings=readings, writes=writes, actions=actions, models=())


def _present(profile: Profile, chain: Chain) -> Iterator[tuple[ModelSection, Found]]:
    for section in profile.models:
        if found := next((found for found in chain if found.id in section.ids), None):
            yield section, found


def _place(point: P, found: Found) -> P | None:
    """None if the device's model is too short to hold the point."""
    definition = model(found.id)
    if definition is None or (field := definition.fields.get(point.sunspec or "")) is None:
        return None
    factor = definition.fields[field.factor] if isinstance(field.factor, str) else None
    if max(field.offset + field.size, factor.offset + 1 if factor else 0) > found.length + 2:
        return None
    return replace(
        _typed(point, field),
        address=found.address + field.offset,
        scale=point.scale * 10.0**field.factor if isinstance(field.factor, int) else point.scale,
        scale_address=found.address + factor.offset if factor else None,
    )


def _typed(point: P, field: Field) -> P:
    kind, sentinel = TYPES[field.type]
    return replace(
        point,
        sunspec=None,
        table="holding",
        type=kind,
        words=field.size if kind == "text" else None,
        sentinels=(point.sentinels or ()) + (() if sentinel is None else (sentinel,)),
    )


def check_models(profile: Profile) -> None:
    """Raises KeyFault for a model or point that the published definitions do not have."""
    for count, section in enumerate(profile.models, 1):
        points = {f"readings.{name}": point for name, point in section.readings.items()}
        points |= {f"writes.{name}": point for name, point in section.writes.items()}
        for model_id in section.ids:
            if (definition := model(model_id)) is None:
                mend = "Give a vendor's points by address, under [readings]."
                raise KeyFault(f"models[{count}].ids", f"has {model_id}, which is not a published model. {mend}")
            known = {name: field for name, field in definition.fields.items() if field.type in TYPES}
            for name, point in points.items():
                key = f"models[{count}].{name}"
                if point.sunspec is None or point.address is not None or point.type is not None:
                    raise KeyFault(key, 'must name its point, as in sunspec = "W", and have no address or type.')
                if point.sunspec not in known:
                    problem = f'is "{point.sunspec}", which model {model_id} lacks. {suggest(point.sunspec, known)}'
                    raise KeyFault(f"{key}.sunspec", problem)


def lay_out(
    profile: Profile, model_ids: Sequence[int], base: int = 40000, *, rated_kw: float = 100, voltage_v: float = 400
) -> tuple[Profile, dict[int, int]]:
    """For a simulator: a plain profile, and the holding registers of an idle device with these models.

    The common model is put first. Scale factors suit the rating; what the profile does not use is not implemented.
    """
    registers, chain = dict(enumerate(MARKER, base)), []
    largest = {"w": 2e3 * rated_kw, "v": 1.5 * voltage_v, "a": 2e3 * rated_kw / voltage_v, "wh": 2e4 * rated_kw}
    largest |= {"var": largest["w"], "va": largest["w"]}
    for model_id in dict.fromkeys((1, *model_ids)):
        if (definition := model(model_id)) is None:
            raise KeyFault("models", f"has {model_id}, which is not a published SunSpec model.")
        address = base + len(registers)
        chain.append(Found(model_id, address, definition.length))
        registers.update(dict.fromkeys(range(address, address + 2 + definition.length), 0))
        for field in definition.fields.values():
            if field.type in TYPES:
                codec.put(_typed(Point(address=address + field.offset, type="uint16"), field), None, registers)
        for field in definition.fields.values():
            if isinstance(field.factor, str):
                most = largest.get(field.units.lower(), 300.0)
                is_counter = field.size > 1 and field.units.lower() == "wh"
                exponent = 0 if is_counter else math.ceil(math.log10(most / 0x7FFF))
                registers[address + definition.fields[field.factor].offset] = exponent & 0xFFFF
        registers[address], registers[address + 1] = model_id, definition.length
    registers.update(enumerate((END, 0), base + len(registers)))
    plain = resolve(profile, chain)
    for point in plain.writes.values():
        codec.put(point, 0.0, registers)
    return plain, registers
