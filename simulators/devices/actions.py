"""Read a profile's actions backward: what does a write ask of the device? Simulators obey the answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isclose

from gateways.device import VESSEL_STORES, Value
from gateways.profiles.codec import Words
from gateways.profiles.points import ActionName, Step
from gateways.profiles.profile import Profile

Held = Mapping[str, Value | Words]


@dataclass(frozen=True)
class DeviceAction:
    """Every order but release also restarts the device's revert timer. None: this order does not say."""

    action: ActionName
    power_kw: float | None = None  # positive when feeding the island; a cap if the action is "limit"
    reactive_kvar: float | None = None
    store_kw: Mapping[str, float] | None = None
    revert_s: float | None = None


def orders(
    profile: Profile, written: str, held: Held, rated_kw: float, grid_plus_power_kw: float = 0.0
) -> list[DeviceAction]:
    """The orders given by a write to the point `written`; `held` has every write point's decoded value after it.

    An action counts when its last step, or a step with a setpoint, is written while all its constants hold.
    `grid_plus_power_kw`, the sum of those two readings, matters only to a device that takes a grid setpoint.
    """
    given = [name for name, steps in profile.actions.items() if _triggered(steps, written, held)]
    if "release" in given:
        return [DeviceAction("release")]
    return [_order(name, profile.actions[name], held, rated_kw, grid_plus_power_kw) for name in given]


def _triggered(steps: tuple[Step, ...], written: str, held: Held) -> bool:
    triggers = [step.write for step in steps if isinstance(step.value, str) or step is steps[-1]]
    final = {step.write: step.value for step in steps}  # a pulse writes one point twice
    constants_hold = all(_same(held.get(point), value) for point, value in final.items() if not isinstance(value, str))
    return written in triggers and constants_hold


def _same(held: Value | Words | None, constant: float | Words) -> bool:
    if isinstance(held, int | float) and isinstance(constant, int | float):
        return isclose(held, constant, rel_tol=1e-6, abs_tol=1e-9)
    return held == constant


def _order(action: ActionName, steps: tuple[Step, ...], held: Held, rated_kw: float, others_kw: float) -> DeviceAction:
    values: dict[str, float] = {}
    for step in steps:
        if isinstance(step.value, str) and isinstance(value := held.get(step.write), int | float):
            values.setdefault(step.value, value)
    factors = {"power_kw": 1.0, "feed_kw": 1.0, "draw_kw": -1.0}
    factors |= {"power_pu": rated_kw, "feed_pu": rated_kw, "draw_pu": -rated_kw}
    parts = [values[name] * factor for name, factor in factors.items() if name in values]
    if "grid_kw" in values:
        parts = [others_kw - values["grid_kw"]]
    reactive_kvar = values["reactive_pu"] * rated_kw if "reactive_pu" in values else values.get("reactive_kvar")
    return DeviceAction(
        action,
        power_kw=0.0 if action == "hold" else sum(parts) if parts else None,
        reactive_kvar=reactive_kvar,
        store_kw={store: values[f"{store}_kw"] for store in VESSEL_STORES if f"{store}_kw" in values} or None,
        revert_s=values.get("revert_s"),
    )
