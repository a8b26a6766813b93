"""What one control cycle decides."""

import math
from dataclasses import dataclass, field

from msgspec import Struct

from edge_runtime.control.realtime.power_management.area import SupplyReport
from gateways.device import Command


class Setpoint(Struct, frozen=True):
    command: Command
    reason: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Decision:
    setpoints: dict[str, Setpoint] = field(default_factory=dict)  # by asset; one that is left out is sent nothing
    missed_kw: float = 0.0  # import above the plan that no asset could take up
    shed_kw: dict[str, float] = field(default_factory=dict)
    stores_kw: dict[str, float] = field(default_factory=dict)  # what each store, or a vessel's battery, is to give
    off_plan: bool = False  # more engines run than the plan has
    reserve_kw: float | None = None  # that is to be held
    reserve_in_hand_kw: float | None = None
    misread: tuple[str, ...] = ()  # sets whose power reading is taken to be false
    overruled: bool = False  # the frequency has contradicted the power readings for longer than they can be late
    starting: tuple[str, ...] = ()
    report: SupplyReport | None = None  # of this island alone, for its neighbours
    quiet_s: float = math.inf  # for so long, another cycle on the same load and weather would decide the same
