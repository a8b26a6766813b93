"""Load-dependent start and stop: which sets are to run.

- A set starts when the reserve runs short, or when the plan wants more than those that run can make.
- A set stops only when the others would have met the recent peak with a margin.
- Make before break: it is told to stop only when its relief carries load, and the neighbours have heard of it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from edge_runtime.config.site import Site
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.power_management.area import Area
from edge_runtime.control.realtime.power_management.choice import Advice, LineUpChoice
from edge_runtime.control.realtime.power_management.fleet import Fleet, likeness
from edge_runtime.control.realtime.power_management.need import Need, PeakNeed
from edge_runtime.control.realtime.power_management.running_cost import RunningCost
from edge_runtime.control.realtime.power_management.strain import Strain
from edge_runtime.control.realtime.power_management.supply import Supply

_STOP_MARGIN = 0.06  # of the load
_SLIGHT, _SLIGHT_S = 0.08, 30.0  # a shortfall under this part of the reserve is borne for so long
_NEIGHBOURS_TURN_S = 5.0
_JOINING_S = 4.0
_HANDOVER_S = 5.0  # for word of a stop to reach islands beyond the neighbours
_REVIEW_S = 10.0
_LEAST_RUN_S = 120.0
_FIRST_LOOK_S = 20.0  # after a start of the controller, late readings and limited renewables mislead
_ROTATE_HOURS = 24.0
_RETRY_S = 120.0  # for a set that failed, where the lights depend on it


class RunRequest(NamedTuple):
    run: bool | None  # None leaves it to its own controller
    note: str = ""  # why, where the plan does not explain it


@dataclass(frozen=True, slots=True, kw_only=True)
class Situation:
    """What one cycle's line-up is decided from."""

    now_s: float
    supply: Supply
    need: Need  # of this island by itself
    area: Area
    assured_kw: float  # from the grid and from neighbours that do not report; negative for an export
    advice: Advice
    held: Mapping[str, float]


class LoadDependentStart:
    """Keeps the wanted line-up from cycle to cycle, and turns it into a request for each set."""

    def __init__(self, site: Site, plant: IslandState) -> None:
        self.wanted: set[str] = set()
        self.handover = 0
        self.short_kw = 0.0  # of load and reserve, by what is on line
        self.busy = False  # a start, a stop or a handover is under way
        self.peaks = PeakNeed(site.settings.stop_delay_s)
        self._net_peaks = PeakNeed(site.settings.stop_delay_s)  # before the stores are counted
        self._plant, self._deadband_kw = plant, site.deadband_kw
        self._like, self._costs = likeness(plant.engines), RunningCost(plant.engines)
        self.fleet = Fleet(plant, {}, self._like)
        self._notes: dict[str, str] = {}
        self._seen_on_line: set[str] = set()
        self._leaving: set[str] = set()
        self._short_since_s = self._leaving_since_s = math.inf
        self._strain, self._stop_delay_s = Strain(plant, site.deadband_kw), site.settings.stop_delay_s
        self._no_change_until_s: float | None = None
        self._reporting, self._joined_s = 0, -math.inf
        self._reviewed: tuple[float, object] = (-math.inf, None)

    def decide(self, now: Situation) -> dict[str, RunRequest]:
        """A set that is left out is not ours to start or stop."""
        self.fleet = fleet = Fleet(self._plant, now.held, self._like)
        self.peaks.add(now.now_s, now.need)
        self._net_peaks.add(now.now_s, Need(capacity_kw=now.need.capacity_kw + now.supply.stores_kw))
        if len(now.area.reports) > self._reporting:
            self._joined_s = now.now_s
        self._reporting = len(now.area.reports)
        self._take_stock(now.advice)
        self._strain.follow(now.now_s, fleet, now.area, answered=self._is_answered())
        waiting = self._start_if_short(now)
        self._review(now)
        requests = self._requests(now)
        on_line = [name for name in requests if fleet.on_line(name)]
        if taken_back := {n for n in on_line if requests[n].run and fleet.sequence(n).ordered is False} & fleet.free:
            self.wanted, self._no_change_until_s = self.wanted | taken_back, now.now_s + self._stop_delay_s
        self.short_kw = self._need(now)._replace(formers=0).shortfall_kw(fleet.of(on_line))
        self.busy = waiting or self.wanted != set(on_line) or any(not fleet.carries_load(name) for name in on_line)
        return requests

    def due_in_s(self, now_s: float) -> float:
        """How soon a timer runs out that could change the line-up."""
        fleet, plant = self.fleet, self._plant
        waits_s = [60 * fleet.owed_minutes(name) for name in fleet.free]
        if plant.islanded and self.wanted - fleet.forced:
            hours = (plant.monitors[name].hours_in_state() for name in fleet.free)
            waits_s += [_LEAST_RUN_S - 3600 * run for run in hours if run is not None]
            waits_s.append(self.peaks.stands_for_s(now_s, 4 * self._deadband_kw))
        waits_s.append(((self._no_change_until_s or 0.0) - now_s) * plant.islanded)
        return min((max(wait_s, _REVIEW_S) for wait_s in waits_s if wait_s > 0), default=math.inf)

    def margin_kw(self, supply: Supply) -> float:
        return _STOP_MARGIN * supply.load_kw

    def left_for_stores_kw(self, now: Situation) -> float:
        """The part of the load and the reserve that the wanted sets and the cables leave to the stores."""
        peak_kw = self._net_peaks.peak.capacity_kw + self.margin_kw(now.supply) / 2
        return peak_kw - now.assured_kw - now.area.spare_kw() - self.fleet.capacity_kw(self.wanted | self.fleet.given)

    def coming(self, *, pressing: bool) -> set[str]:
        fleet = self.fleet
        return {n for n in self.wanted if not fleet.on_line(n) and not fleet.sequence(n).is_late(pressing=pressing)}

    def startable(self, *, pressing: bool) -> set[str]:
        fleet = self.fleet
        return {n for n in fleet.free - self.wanted if pressing or fleet.on_line(n) or not fleet.owed_minutes(n)}

    def is_pressing(self, now: Situation) -> bool:
        """Whether the load itself is at risk, and not only the reserve."""
        plant, fleet = self._plant, self.fleet
        return plant.islanded and (
            plant.bus.dead or self._bare_need(now).shortfall_kw(fleet.of(filter(fleet.on_line, fleet.free))) > 0
        )

    def _take_stock(self, advice: Advice) -> None:
        """A set that is found running is kept until it proves spare."""
        fleet = self.fleet
        on_line = {name for name in fleet.free if fleet.on_line(name)}
        self.wanted |= {name for name in on_line - self._seen_on_line if not fleet.sequence(name).leaving}
        self._seen_on_line = on_line
        bound = (advice.running or set()) if advice.binding else set()
        self.wanted |= fleet.forced | {name for name in bound if fleet.on_line(name) or not fleet.owed_minutes(name)}
        # On a dead bus that is still tied to the grid, a set would feed back into the fault.
        self.wanted &= on_line if self._plant.bus.dead and not self._plant.islanded else fleet.free
        self._notes = {name: note for name, note in self._notes.items() if name in self.wanted}

    def _is_answered(self) -> bool:
        """Whether a shortage is already known, or a set is on its way."""
        return self._short_since_s < math.inf or not all(map(self.fleet.on_line, self.wanted))

    def _need(self, now: Situation, *, coming: bool = False) -> Need:
        need = now.need.relieved_by(now.assured_kw + now.area.spare_kw(coming=coming))
        need = need.at_least(Need(capacity_kw=self._strain.needed_kw))
        return need._replace(formers=self._formers_needed(now, coming=coming))

    def _bare_need(self, now: Situation) -> Need:
        """The load alone."""
        uncovered_kw = now.supply.uncovered_kw - now.assured_kw - now.area.spare_kw(with_reserve=True)
        return Need(capacity_kw=uncovered_kw, formers=min(self._formers_needed(now), 1))

    def _lasting_need(self, now: Situation) -> Need:
        relief_kw = now.assured_kw + now.area.spare_kw(steady=True) - self.margin_kw(now.supply) * self._plant.islanded
        need = self.peaks.peak.relieved_by(relief_kw).at_least(self._need(now))
        return need.at_least(Need(capacity_kw=max(now.advice.soon_kw, self._cable_cover_kw(now))))

    def _cable_cover_kw(self, now: Situation) -> float:
        """Where a reserve is stated, the plan's sets stay on as far as the loss of the cables would need them."""
        if not (self._plant.islanded and self._plant.live_ties and now.supply.local_reserve_kw):
            return -math.inf
        planned_kw = self.fleet.capacity_kw((now.advice.running or set()) & self.fleet.free)
        return min(now.supply.uncovered_kw + self.margin_kw(now.supply), planned_kw)

    def _formers_needed(self, now: Situation, *, coming: bool = False) -> int:
        plant, reports = self._plant, now.area.reports
        if not plant.islanded:
            return 0
        others = sum(report.formers + (coming and report.coming_kw > 0) for report in reports)
        minded = any(not now.area.cables[name].lost for name in now.area.silent)
        if minded and not plant.bus.dead and not any(map(plant.is_forming, plant.formers)):
            others += 1  # the bus is live, and nothing here holds it
        twice = now.need.survivors_kw > -math.inf
        return max(1 + twice - others - len(now.supply.forming_stores_kw), 0)

    def _start_if_short(self, now: Situation) -> bool:
        """Returns whether a shortfall is being waited out."""
        plant, fleet = self._plant, self.fleet
        if plant.bus.dead and not plant.islanded:
            return False
        pressing = self.is_pressing(now)
        # On a dead bus, a set that still reads as on line has a late reading or a dead alternator.
        counted = self.coming(pressing=pressing) | {n for n in self.wanted if fleet.on_line(n) and not plant.bus.dead}
        given, fleet.given = fleet.given, set() if plant.bus.dead else fleet.given
        need, ahead = self._need(now, coming=True), Need(capacity_kw=now.advice.next_kw)
        short_kw, early = (
            need.shortfall_kw(fleet.of(counted)),
            ahead.shortfall_kw(fleet.of(counted)) > self._deadband_kw,
        )
        self._short_since_s = min(self._short_since_s, now.now_s) if short_kw > 0 else math.inf
        may_start = self.startable(pressing=pressing)
        waiting = short_kw > 0 and now.now_s - self._short_since_s < self._patience_s(now, short_kw, may_start)
        if may_start and (early or (short_kw > 0 and not waiting)):
            why = "the bus went dead" if plant.bus.dead else "the others could not carry the load" if pressing else ""
            why = why or ("the reserve ran short" if short_kw > 0 else "the next step needs it")
            self._choose(now, counted, may_start, need.at_least(ahead), why, pressing=pressing)
        elif pressing and short_kw > 0 and not may_start:
            for name in plant.engines:
                plant.monitors[name].try_again_after(_RETRY_S)
        fleet.given = given
        return waiting and bool(may_start)

    def _patience_s(self, now: Situation, short_kw: float, may_start: set[str]) -> float:
        slight_s = _SLIGHT_S * (short_kw < _SLIGHT * (now.supply.reserve_kw + now.area.reserve_kw))
        smallest_kw = min((self.fleet.sets[name].capacity_kw for name in may_start), default=math.inf)
        # A neighbour's first report may still count this island's import, which it had to take from its meter.
        bus = self._plant.bus
        unsure = now.now_s < self._joined_s + _JOINING_S and not bus.dead and not bus.under_frequency
        return max(slight_s + _NEIGHBOURS_TURN_S * now.area.starts_first(smallest_kw), _JOINING_S * unsure)

    def _review(self, now: Situation) -> None:
        """Now and then, and when the plan's line-up changes: could the sets cost less, or wear more evenly?"""
        plant, fleet, advice = self._plant, self.fleet, now.advice
        reviewed_s, advised = self._reviewed
        if plant.bus.dead or (now.now_s - reviewed_s < _REVIEW_S and advised == advice.running and plant.islanded):
            return
        if not plant.islanded:
            self._stop_unplanned(now)
        if not plant.islanded or not self._may_change(now):
            return
        self._reviewed = now.now_s, advice.running
        late = {name for name in self.wanted if fleet.sequence(name).is_late(pressing=False)}
        counted = self.wanted - late
        if all(map(fleet.on_line, counted)) and self._short_since_s == math.inf:
            before = set(self.wanted)
            rested = {name for name in self.startable(pressing=False) if not self._has_just_stopped(name)}
            self._choose(now, counted, rested, self._need(now, coming=True), "", pressing=False)
            if self.wanted == before and not late:
                self._rotate(now)

    def _choose(
        self, now: Situation, counted: set[str], may_start: set[str], need: Need, why: str, *, pressing: bool
    ) -> None:
        plant, supply = self._plant, now.supply
        may_stop = self._stoppable(now) & counted if self._may_change(now) and not plant.bus.dead else set()
        chosen = LineUpChoice(
            plant=plant,
            fleet=self.fleet,
            costs=self._costs,
            advice=now.advice,
            wanted=counted,
            may_start=may_start,
            may_stop=may_stop,
            need=need,
            lasting_need=self._lasting_need(now).at_least(need),
            trusts_peak=self.peaks.complete,
            outlet_kw=math.inf if plant.live_ties else supply.load_kw + supply.room_kw,
            pressing=pressing,
        ).best()
        unplanned = self.fleet.kinds(chosen) - self.fleet.kinds(now.advice.running or ())
        for name in chosen - counted:
            if self._like[name] in unplanned:
                self._notes[name] = why or "it carries this load at less cost"
        self.wanted = chosen | (self.wanted - counted)

    def _stoppable(self, now: Situation) -> set[str]:
        """A minimum run is cut short where the sets' least output is overcharging a store."""
        fleet, advice, supply = self.fleet, now.advice, now.supply
        harms = supply.overfull and sum(one.floor_kw for one in fleet.of(self.wanted)) > supply.load_kw
        names = self.wanted - fleet.forced - ((advice.running or set()) if advice.binding else set())
        hours = {name: self._plant.monitors[name].hours_in_state() for name in names}
        settled = {name for name, run in hours.items() if run is None or 3600 * run >= _LEAST_RUN_S}
        return {name for name in settled if fleet.on_line(name) and (harms or not fleet.owed_minutes(name))}

    def _may_change(self, now: Situation) -> bool:
        """For cost alone."""
        if self._no_change_until_s is None:
            self._no_change_until_s = now.now_s + _FIRST_LOOK_S
        return now.now_s >= self._no_change_until_s or not self._plant.islanded

    def _has_just_stopped(self, name: str) -> bool:
        sequence, hours = self.fleet.sequence(name), self._plant.monitors[name].hours_in_state()
        if sequence.on_line:
            return sequence.ordered is False
        return hours is not None and 3600 * hours < _LEAST_RUN_S

    def _stop_unplanned(self, now: Situation) -> None:
        """On the grid the plan's line-up stands, and a set runs beside it only for the stated reserve."""
        fleet, need = self.fleet, self._lasting_need(now)
        for name in sorted(self.wanted - fleet.forced - (now.advice.running or set())):
            owes = fleet.on_line(name) and fleet.owed_minutes(name)
            if not owes and need.shortfall_kw(fleet.of(self.wanted - {name})) <= self._deadband_kw:
                self.wanted.discard(name)

    def _rotate(self, now: Situation) -> None:
        monitors = self._plant.monitors
        for worn in sorted(self._stoppable(now)):
            for fresh in sorted(self.startable(pressing=False)):
                lead_hours = monitors[worn].run_hours - monitors[fresh].run_hours
                if self._like[worn] == self._like[fresh] and lead_hours >= _ROTATE_HOURS:
                    self.wanted ^= {worn, fresh}
                    self._notes[fresh] = f"it has run {lead_hours:.0f} h less than {worn}"
                    return

    def _requests(self, now: Situation) -> dict[str, RunRequest]:
        fleet, dead = self.fleet, self._plant.bus.dead
        requests = {name: RunRequest(True, self._running_note(name, now.advice)) for name in self.wanted}
        unwanted = sorted((fleet.free | fleet.barred) - self.wanted)
        leaving = {name for name in unwanted if fleet.on_line(name)}
        if leaving - self._leaving:
            self.handover, self._leaving_since_s = self.handover + 1, now.now_s
        self._leaving = leaving
        staying = {name for name in self.wanted if fleet.carries_load(name)}
        staying |= {name for name in leaving if fleet.sequence(name).ordered is not False}
        for name in unwanted:
            if name in leaving and (why := self._why_kept(now, name, staying - {name})):
                requests[name] = RunRequest(True, why)
                staying.add(name)
                continue
            staying.discard(name)
            if name in fleet.barred:
                requests[name] = RunRequest(False, "it is out of service" if self._plant.withdrawn(name) else "")
            elif dead:  # an order to stop would also block its own controller's start from black
                requests[name] = RunRequest(None, "the bus is dead, and it may start by itself")
            else:
                requests[name] = RunRequest(False, self._standing_note(name, now.advice))
        return requests

    def _why_kept(self, now: Situation, name: str, others: set[str]) -> str:
        plant, fleet, sets = self._plant, self.fleet, self.fleet.of(others)
        relief_coming = any(
            not fleet.carries_load(n) and not fleet.sequence(n).is_late(pressing=False) for n in self.wanted
        )
        unloading = fleet.sequence(name).ordered is False
        if not plant.islanded:
            return "its relief has yet to take over" if relief_coming and not unloading and name in fleet.free else ""
        bare = self._bare_need(now)
        if Need(formers=bare.formers).shortfall_kw(sets) > 0 and fleet.sets[name].forms:
            return "no other unit is ready to hold the frequency"
        short = (bare if unloading else self._need(now)).shortfall_kw(sets) > 0
        if name in fleet.barred:  # the operator's order costs the reserve if no relief is coming, but not the lights
            relief_coming = relief_coming or any(report.coming_kw or report.standby_kw for report in now.area.reports)
            if relief_coming and short:
                return "its relief has yet to take over"
            return "the others could not carry the load" if not unloading and bare.shortfall_kw(sets) > 0 else ""
        if short:
            return "its relief has yet to take over"
        heard = now.area.heard_handover == self.handover
        if not unloading and now.area.reports and not (heard and now.now_s - self._leaving_since_s >= _HANDOVER_S):
            return "the neighbours have yet to take over"
        return ""

    def _running_note(self, name: str, advice: Advice) -> str:
        fleet = self.fleet
        if name in fleet.forced or (advice.running is not None and name in advice.running):
            return ""
        if fleet.on_line(name) and (minutes := fleet.owed_minutes(name)) and name not in self._notes:
            return f"its minimum run time has {max(minutes, 1):.0f} min to go"
        if fleet.kinds(self.wanted)[self._like[name]] <= fleet.kinds(advice.running or ())[self._like[name]]:
            return self._notes.get(name, "it runs in place of a like set")
        return self._notes.get(name, "it is kept on until the others have had enough in hand for a while")

    def _standing_note(self, name: str, advice: Advice) -> str:
        if not self.fleet.on_line(name) and (minutes := self.fleet.owed_minutes(name)):
            return f"its minimum rest time has {max(minutes, 1):.0f} min to go"
        if advice.running is not None and name not in advice.running:
            return ""
        return "the others hold the reserve without it"
