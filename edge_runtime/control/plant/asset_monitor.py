"""The state of one asset, from its device: what it is doing, and whether it can be counted on."""

import math
from dataclasses import replace

from edge_runtime.config.assets import Asset, Engine, Load, Renewable, Storage
from edge_runtime.config.control import ControlSettings
from edge_runtime.control.plant.busbar import Busbar
from edge_runtime.control.plant.engine_state import CARRYING, EngineSequence
from edge_runtime.control.plant.tracking import SetpointLog, Tracking, limited_part_kw
from edge_runtime.control.plant.trouble import TROUBLE_WORDS, Trouble
from edge_runtime.dispatch.inputs import Authority
from gateways.device import LIFE_SIGN, Capabilities, Command, Outcome, Readings, WriteResult

RETRY_S = 1800.0  # before a device that did not obey is tried again
LAG_S = 5.0  # readings this soon after a command may still show the state before it
WINDOW_S = 15.0  # a reading ten seconds late, of a device that takes five to obey
_ABSENCES = (Trouble.TRIPPED, Trouble.NO_START)
_NAMES = ("power_kw", "available_kw", "demand_kw", "frequency_hz", "running", "tripped", "remote", "berthed")
_ENGINE_NAMES = ("breaker_closed", "run_hours")
_STORE_NAMES = ("soc", "soc_battery", "soc_hydrogen", "soc_gas", "max_charge_kw", "max_discharge_kw", "inflow_kw")


class AssetMonitor:
    """One asset's readings, its last command, and any trouble that these show.

    A reading that goes bad is bridged by the last good one for `device_timeout_s`, and is unknown after that.
    Times are the clock's `steady_s`. What a cycle asks many times is worked out once, in the methods named `_derive`.
    """

    def __init__(self, name: str, asset: Asset, device: str | None, settings: ControlSettings) -> None:
        self.name, self.asset, self.device = name, asset, device
        self.stores = asset.stores if isinstance(asset, Storage) else {}
        self.sequence = EngineSequence(asset) if isinstance(asset, Engine) else None
        self.can = Capabilities()
        self.trouble: Trouble | None = None
        self.values: dict[str, float] = {}
        self.fresh = False  # it answered in this cycle
        self.soc: dict[str, float] = {}  # by store; kept when it can no longer be read
        self.run_hours = 0.0  # by an engine's own counter, or else by ours
        self.command: Command | None = None  # the last that was really sent
        self.write_fault = ""
        self.unproven = False  # a store that held the frequency when the bus went dead, and has given nothing since
        self._settings, self._tracking = settings, Tracking(asset, self.sequence, settings)
        self._names = set(_NAMES + _STORE_NAMES * bool(self.stores) + _ENGINE_NAMES * bool(self.sequence))
        self._answered, self._setpoints = False, SetpointLog(WINDOW_S)
        self._good: dict[str, float] = {}
        self._good_s: dict[str, float] = {}  # when each was read
        self._now_s, self._answered_s, self._troubled_s = 0.0, -math.inf, -math.inf
        self._refused: Trouble | None = None
        self._refused_s = math.inf
        self._tight_kw, self._tight_s = math.inf, -math.inf
        self.unshed_kw = 0.0  # what a load drew when it was last free to
        self._blackouts = 0
        self._paced_kw: float | None = None  # the setpoint as the gateway has fitted it to a wear budget
        self._derive_standing()
        self._derive_from_values()

    @property
    def last_power_kw(self) -> float:
        """However long ago it was read."""
        return self._good.get("power_kw", 0.0)

    @property
    def told_kw(self) -> float:
        return self._setpoints.last_kw

    @property
    def least_told_kw(self) -> float:
        """In size, of late."""
        return self._setpoints.least_kw(self._now_s)

    @property
    def told_to_rest_s(self) -> float:
        """For how long its setpoint has been nothing."""
        return 0.0 if self.told_kw else self._now_s - self._setpoints.stopped_s

    @property
    def running(self) -> bool | None:
        """Whether an engine is on line."""
        return self.sequence.on_line if self.sequence else None

    @property
    def halted(self) -> bool:
        """Whether a store's converter has stopped, or may have."""
        return bool(self.stores) and (self.unproven or self.values.get("running") == 0)

    @property
    def stalled(self) -> bool:
        """Whether it has been away from its setpoint for longer than any delay explains. That is not yet a trouble."""
        astray = self._now_s - self._tracking.astray_since_s > WINDOW_S
        return astray and not (self.power_kw is not None and self._setpoints.passed_through(self._now_s, self.power_kw))

    @property
    def answers_at_once(self) -> bool:
        """Whether a store can be counted on to raise its power when it is told to."""
        return isinstance(self.asset, Storage) and self.asset.ANSWERS_AT_ONCE and not self.can.paced

    @property
    def dependable(self) -> bool:
        return not (self.unreadable or self.absent or self.halted)

    @property
    def awaited(self) -> bool:
        """Just after a start, a device that has yet to answer may only be slow to connect."""
        return self.device is not None and not self._answered and self._now_s <= self._settings.device_timeout_s

    @property
    def trouble_words(self) -> str:
        if self.trouble is Trouble.TRIPPED and not self.values.get("tripped") and self._refused is Trouble.TRIPPED:
            return "it stopped without being told to"
        return TROUBLE_WORDS[self.trouble] if self.trouble else ""

    @property
    def potential_kw(self) -> float | None:
        """A load's demand, what a renewable could make, or a store's inflow, where that is measured."""
        if self.stores:
            return self.values.get("inflow_kw")
        told_kw = self.values.get("available_kw" if isinstance(self.asset, Renewable) else "demand_kw")
        if told_kw is not None:
            return abs(told_kw)
        if self.power_kw is None or self.limited:
            return None
        return max(self.power_kw if isinstance(self.asset, Renewable) else -self.power_kw, 0.0)

    @property
    def wanted_kw(self) -> float:
        """What a load draws, with whatever a limit of ours keeps from it."""
        drawn_kw = -(self.power_kw or 0.0)
        if not self.limited or not isinstance(self.asset, Load):
            return drawn_kw
        return max(self.unshed_kw, drawn_kw) if self.potential_kw is None else self.potential_kw

    @property
    def blacked_out(self) -> bool:
        return self.values.get("frequency_hz") == 0

    def usable_kwh(self, part: str) -> float:
        """What a store can give before it is at `min_soc`; negative below that."""
        store = self.stores[part]
        return (self.soc[part] - store.min_soc) * store.capacity_kwh * store.discharge_efficiency

    def hours_in_state(self) -> float | None:
        changed_s = self.sequence.changed_s if self.sequence else None
        return None if changed_s is None else (self._now_s - changed_s) / 3600

    def read(self, now_s: float, readings: Readings, can: Capabilities) -> None:
        if self.running:
            self.run_hours += (now_s - self._now_s) / 3600
        self._now_s = now_s
        if can is not self.can:
            self.can = can
            self._derive_standing()
        if self.device is None:
            return
        self.fresh, values = False, {}
        for name, reading in readings.items():
            self.fresh = self.fresh or (reading.good and name != LIFE_SIGN)
            value = reading.value
            if name in self._names and value is not None and not isinstance(value, str) and math.isfinite(value):
                values[name] = float(value)
        self._good |= values
        self._good_s |= dict.fromkeys(values, now_s)
        if len(values) < len(self._good):
            timeout_s = self._settings.device_timeout_s
            values = {name: value for name, value in self._good.items() if now_s - self._good_s[name] <= timeout_s}
        self.values = values
        if self.fresh:
            self._troubled_s = self._troubled_s if self._answered else -math.inf
            self._answered, self._answered_s = True, now_s
        self.run_hours = self.values.get("run_hours", self.run_hours)
        self._derive_from_values()

    def judge(self, bus: Busbar, *, in_droop: bool, may_idle: bool) -> None:
        """After `read`, once the state of the bus is known. `in_droop` says that it gives way to the frequency."""
        now_s, command = self._now_s, self.command
        if self.device is None:
            return
        if self.sequence:
            self._follow_engine(self.sequence, bus, may_idle)
        if not bus.dead and not self.limited and self.power_kw is not None:
            self.unshed_kw = -self.power_kw
        if self.unproven and not bus.dead and self._blackouts < 2:
            self.unproven = abs(self.power_kw or 0.0) <= CARRYING * self.asset.power_range_kw[1]
        if now_s - self._refused_s >= RETRY_S:
            self._forgive()
        if self.trouble or self.absent or not command:
            self._tracking.reset()
        else:
            if self._paced_kw is not None and command.power_kw is not None:
                command = replace(command, power_kw=self._paced_kw)
            drooped = in_droop and bus.droop * ((self.power_kw or 0.0) - (command.power_kw or 0.0)) > 0
            excused, failed = bus.dead or self.blacked_out or drooped, bool(self.write_fault)
            if refused := self._tracking.judge(now_s, command, self.power_kw, write_failed=failed, excused=excused):
                self._refused, self._refused_s = refused, now_s
        before = self.trouble
        if trouble := self._trouble():
            self.trouble, self._troubled_s = trouble, now_s
            self.write_fault = ""  # the trouble explains it, and it must not outlast that
        elif now_s - self._troubled_s >= self._settings.device_timeout_s:  # a chattering fault stays one fault
            self.trouble = None
        if self.trouble is not before:
            self._derive_standing()

    def lost_the_bus(self) -> None:
        """For a store that was forming the grid. After a second time, only the operator can vouch for it."""
        self.unproven, self._blackouts = True, self._blackouts + 1

    @property
    def doubts(self) -> int:
        """The blackouts that it has had, while it is unproven."""
        return self._blackouts * self.unproven

    def recall(self, doubts: int, unshed_kw: float | None) -> None:
        """After a restart. `unshed_kw` is given for a load that was being shed."""
        self.unproven, self._blackouts = bool(doubts), doubts
        if unshed_kw is not None:
            self.unshed_kw, self._tight_kw, self._tight_s = unshed_kw, 0.0, 0.0
            self._derive_limited()

    def sent(self, command: Command | None) -> None:
        if command is None or self.command is None or command.running != self.command.running:
            self._tracking.reset()
        self.command = command
        self._setpoints.add(self._now_s, (command.power_kw if command else None) or 0.0)
        if self.sequence:
            self.sequence.order(command.running if command else None)
        limit_kw = math.inf if command is None or command.power_kw is None else abs(command.power_kw)
        if isinstance(self.asset, Renewable) and limit_kw >= self.asset.max_kw:
            limit_kw = math.inf
        if limit_kw == self._tight_kw:
            self._tight_s = self._now_s
        elif limit_kw < self._tight_kw or self._now_s - self._tight_s > LAG_S:
            self._tight_kw, self._tight_s = limit_kw, self._now_s
            self._derive_limited()

    def wrote(self, result: WriteResult) -> None:
        self._paced_kw = result.command.power_kw if self.can.paced and result.outcome is Outcome.DONE else None
        if result.outcome is Outcome.DONE:
            self.write_fault = ""
        elif result.outcome in (Outcome.IGNORED, Outcome.FAILED):
            self.write_fault = f"{result.outcome}: {result.reason}" if result.reason else result.outcome

    def try_again(self) -> None:
        """On the operator's word."""
        self.unproven, self._blackouts = False, 0
        self._forgive()

    def try_again_after(self, seconds: float) -> None:
        """For an engine that stopped or did not start, and shows no fault of its own."""
        stands = self._refused is Trouble.NOT_FOLLOWING and self.running is False
        failed = stands or self._refused in (Trouble.TRIPPED, Trouble.NO_START)
        if failed and self._now_s - self._refused_s >= seconds:
            self._forgive()

    def _forgive(self) -> None:
        self._refused, self._refused_s, self._troubled_s = None, math.inf, -math.inf

    def _derive_from_values(self) -> None:
        values = self.values
        self.power_kw: float | None = values.get("power_kw")
        self.soc_known = True
        self.present_range_kw = self.asset.power_range_kw  # a store's is within its management system's limits
        if self.stores:
            measured, (low_kw, high_kw) = self._measured_soc(), self.present_range_kw
            self.soc, self.soc_known = self.soc | measured, len(measured) == len(self.stores)
            charge_kw, discharge_kw = values.get("max_charge_kw", math.inf), values.get("max_discharge_kw", math.inf)
            self.present_range_kw = max(low_kw, -abs(charge_kw)), min(high_kw, abs(discharge_kw))
        if "berthed" in self._good:
            self._derive_standing()
        self._derive_limited()

    def _derive_standing(self) -> None:
        trouble = self.trouble
        self.absent = trouble in _ABSENCES or self.values.get("berthed") == 0
        self.unreadable = self.device is None or trouble is Trouble.SILENT
        self.authority = Authority.WATCH if trouble else self._authority_by_capability()

    def _derive_limited(self) -> None:
        """Whether a limit of ours is holding a load or a renewable down, so that its power says less than it could."""
        self.limited = self.power_kw is not None and limited_part_kw(self.asset, self.power_kw) >= 0.97 * self._tight_kw

    def _authority_by_capability(self) -> Authority:
        if self.sequence and not self.can.set_power:
            return Authority.START_STOP if self.can.start_stop else Authority.WATCH
        by_limit = self.can.limit_power and not self.stores
        return Authority.SETPOINT if self.can.set_power or by_limit else Authority.WATCH

    def _measured_soc(self) -> dict[str, float]:
        found = {store: self.values.get(f"soc_{store}") for store in self.stores}
        if found["battery"] is None:
            found["battery"] = self.values.get("soc")
        return {store: min(max(soc, 0.0), 1.0) for store, soc in found.items() if soc is not None}

    def _follow_engine(self, sequence: EngineSequence, bus: Busbar, may_idle: bool) -> None:
        told_kw = self.command.power_kw if self.command else None
        may_idle = may_idle or (told_kw is not None and told_kw <= 2 * CARRYING * self.asset.power_range_kw[1])
        stopped = sequence.read(self._now_s, self.values, may_idle=may_idle, bus_dead=bus.dead)
        if stopped and self.values.get("remote") != 0:
            self._refused, self._refused_s = Trouble.TRIPPED, self._now_s
        # A set with a trip flag says by itself when it has been reset.
        if sequence.on_line or (self._refused is Trouble.TRIPPED and self.values.get("tripped")):
            self.try_again_after(0.0)

    def _trouble(self) -> Trouble | None:
        if self._now_s - self._answered_s > self._settings.device_timeout_s:
            return Trouble.SILENT
        if self.values.get("tripped"):
            return Trouble.TRIPPED
        if self.values.get("remote") == 0 and not self.can.watch_only:
            return Trouble.MANUAL
        if not self.soc_known and not self.absent:
            return Trouble.NO_SOC
        return self._refused
