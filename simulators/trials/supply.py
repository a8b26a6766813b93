"""The invariants on supply, judged from the plant's true state.

A shock is a change that no controller made: of demand, weather, a feeder, a cable or a unit's health. The running plant
is to ride through every shock that it has the capacity for. What follows any other is excused for the time of a start.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

from simulators.plant.engines import EngineUnit
from simulators.plant.network import SynchronousArea
from simulators.plant.protection import OVERLOAD_DELAYS_S, REVERSE, REVERSE_S, Incident
from simulators.plant.unit import Unit
from simulators.trials.capability import RETRY_S, AreaCapability, capability_of
from simulators.trials.invariants import Violation
from simulators.trials.world import World

_SLACK = 0.02  # of the demand, for deadbands and the cables' losses
_HELD = 0.9  # of the reserve
_RECLOSING_S = 120.0  # the relays' own wait, and their five stages


@dataclass(frozen=True)
class _Excuse:
    why: str = ""
    until_s: float = -math.inf


@dataclass
class _Watch:
    """What is remembered of one node's area from one look to the next."""

    causes: object = None
    was: AreaCapability = field(default_factory=AreaCapability)
    shortage: _Excuse = _Excuse()
    surplus: _Excuse = _Excuse()
    timers: dict[str, tuple[float, float]] = field(default_factory=dict)  # by state: its start, and its allowance


class SupplyRules:
    """Supply: no blackout, trip or shedding without an excuse. Reserve and restoration: none is missing for long."""

    def __init__(self, world: World, seen: Counter[str]) -> None:
        self.longest_s: Counter[str] = Counter()
        self._world, self._seen = world, seen
        self._watches = {node: _Watch() for node in world.cluster.nodes}
        self._doubted: dict[Unit, float] = {}
        self._judged = 0  # of the plant's incidents
        world.on_plant.append(self._judge)

    def _judge(self) -> None:
        plant = self._world.plant
        for incident in plant.incidents[self._judged :]:
            self._judge_incident(incident)
        self._judged = len(plant.incidents)
        for area in plant.areas():
            self._note_doubts(area)
            now, causes = capability_of(self._world, area, self._doubted), area.circumstances()
            for node in area.nodes:
                watch = self._watches[node]
                shocked, watch.causes = causes != watch.causes, causes
                self._excuse_shortage(watch, area, now, shocked=shocked)
                self._excuse_surplus(watch, area, now, shocked=shocked)
                if node == area.top:
                    self._judge_orders(watch, area, now)
                self._judge_delays(watch, area, now, shocked=shocked)
                watch.was = now

    def _judge_incident(self, incident: Incident) -> None:
        if incident.kind == "restored":
            return
        at_s, reverse = (incident.time - self._world.start).total_seconds(), "reverse power" in incident.cause
        watches = [self._watches[node] for node in incident.nodes]
        excuse = max((one.surplus if reverse else one.shortage for one in watches), key=lambda one: one.until_s)
        if at_s > excuse.until_s:
            raise Violation("supply", f"{incident}, which could have been avoided")
        self._seen[f"excused {incident.kind}: {excuse.why}"] += 1
        if incident.kind == "trip":  # the loss of that unit may bring more, before the next look
            for watch in watches:
                watch.shortage = _Excuse(excuse.why, max(watch.shortage.until_s, self._world.events.now_s + 1))

    def _note_doubts(self, area: SynchronousArea) -> None:
        for unit in area.units:
            if not isinstance(unit, EngineUnit):
                continue
            node, name = unit.name.split("/")
            flagged = (name, "tripped") not in self._world.host[node].unwired
            if unit.connected:
                self._doubted.pop(unit, None)
            elif unit.defects.shut_down or (unit.tripped and not flagged):
                self._doubted.setdefault(unit, self._world.events.now_s)

    def _excuse_shortage(self, watch: _Watch, area: SynchronousArea, now: AreaCapability, *, shocked: bool) -> None:
        now_s, slack_kw = self._world.events.now_s, _SLACK * now.demand_kw
        relay_s = next((delay_s for above, delay_s in OVERLOAD_DELAYS_S if area.loading.overload > above), math.inf)
        short, why, lasts_s = now.deficit_kw > -slack_kw, "", now.start_s
        if now.connected_kw + slack_kw > now.running_kw + now.standby_kw - now.leaving_kw and now.steered:
            why = "no plant was left to start"
        elif short and now.start_failed and not now.steered:
            why = "a start failed with no controller to answer"
        elif shocked and short and (now.deficit_kw > watch.was.deficit_kw or not watch.was.demand_kw):
            why = "the shock was beyond the running plant"
        elif shocked and relay_s <= now.reaction_s:
            why, lasts_s = "the relay was faster than any order", now.reaction_s + relay_s
        elif now_s <= watch.shortage.until_s and (area.dark_because or (short and not now.steered)):
            why = watch.shortage.why
        if why and now_s + lasts_s > watch.shortage.until_s:
            watch.shortage = _Excuse(why, now_s + lasts_s)

    def _excuse_surplus(self, watch: _Watch, area: SynchronousArea, now: AreaCapability, *, shocked: bool) -> None:
        """Renewables that rise excuse nothing, since they are to be capped beforehand."""
        first = not watch.was.demand_kw
        if not (shocked and area.loading.reverse > REVERSE and (first or now.sink_kw < watch.was.sink_kw)):
            return
        if not now.steered or now.reaction_s >= REVERSE_S:
            why = "the relay was faster than any order" if now.steered else "load was lost with no controller to answer"
            watch.surplus = _Excuse(why, self._world.events.now_s + 3 * REVERSE_S)

    def _judge_orders(self, watch: _Watch, area: SynchronousArea, now: AreaCapability) -> None:
        """Load that a controller sheds counts like load that relays shed."""
        if _is_served(now) or not _is_served(watch.was) or now.connected_kw < now.demand_kw or area.dark_because:
            return
        if self._world.events.now_s > watch.shortage.until_s:
            lost_kw = now.demand_kw - now.served_kw
            raise Violation("supply", f"{_named(area)}: {lost_kw:.3g} kW is shed by order, with plant to carry it")
        self._seen[f"excused shedding by order: {watch.shortage.why}"] += 1

    def _judge_delays(self, watch: _Watch, area: SynchronousArea, now: AreaCapability, *, shocked: bool) -> None:
        dark, slack_kw = bool(area.dark_because), _SLACK * now.demand_kw
        spare_kw, was = now.lasting_kw - now.connected_kw - _HELD * now.reserve_kw, watch.was
        if shocked and spare_kw < was.lasting_kw - was.connected_kw - _HELD * was.reserve_kw - slack_kw:
            watch.timers.pop("short of reserve", None)  # it may take a further set
        enough = now.lasting_kw + now.standby_kw - now.leaving_kw > now.demand_kw + 2 * slack_kw
        load_off = now.steered and enough and not _is_served(now)
        short = now.steered and not dark and now.standby_kw > 0 and spare_kw < -slack_kw
        states = (
            ("restoration", "dark", dark and now.standby_kw > 0, now.start_s),
            ("restoration", "dark, with only doubted sets", dark and now.doubted_kw > 0, now.start_s + RETRY_S),
            ("restoration", "load is off", load_off, 2 * now.start_s + _RECLOSING_S),
            ("reserve", "short of reserve", short, now.start_s),
        )
        now_s = self._world.events.now_s
        for invariant, state, holds, allowed_s in states:
            if not holds:
                watch.timers.pop(state, None)
                continue
            since_s, before_s = watch.timers.get(state, (now_s, 0.0))
            watch.timers[state] = since_s, (allowed_s := max(allowed_s, before_s))
            self.longest_s[state] = max(self.longest_s[state], round(now_s - since_s))
            if now_s - since_s > allowed_s:
                raise Violation(invariant, f"{_named(area)}: {state} for more than {allowed_s:.0f} s")


def _is_served(capability: AreaCapability) -> bool:
    return capability.served_kw >= (1 - _SLACK) * capability.demand_kw


def _named(area: SynchronousArea) -> str:
    return " and ".join(area.nodes)
