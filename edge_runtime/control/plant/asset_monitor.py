"""The state of one asset, from its device: what it is doing, and whether it can be counted on."""

import math
from enum import StrEnum

from edge_runtime.config.assets import Asset, Engine, Renewable, Storage
from edge_runtime.config.control import ControlSettings
from edge_runtime.dispatch.inputs import Authority
from gateways.device import LIFE_SIGN, Capabilities, Command, Outcome, Readings, WriteResult, number

RETRY_S = 1800.0  # before a device that did not obey is tried again
LAG_S = 5.0  # readings this soon after a command may still show the state before it
_TOLERANCE = 0.05  # of the rating
_NAMES = ("power_kw", "available_kw", "demand_kw", "frequency_hz", "running", "tripped", "remote", "berthed")
_SOC_NAMES = ("soc", "soc_battery", "soc_hydrogen", "soc_gas")


class Trouble(StrEnum):
    """Each is also the kind of its alarm."""

    SILENT = "silent"
    TRIPPED = "tripped"
    MANUAL = "manual"
    NO_SOC = "no_soc"
    NOT_FOLLOWING = "not_following"
    NO_START = "no_start"


TROUBLE_WORDS = {
    Trouble.SILENT: "its device does not answer",
    Trouble.TRIPPED: "it has tripped",
    Trouble.MANUAL: "its selector is not at auto or remote",
    Trouble.NO_SOC: "its charge cannot be read",
    Trouble.NOT_FOLLOWING: "it does not follow its setpoint",
    Trouble.NO_START: "it did not start",
}


class AssetMonitor:
    """One asset's readings, its last command, and any trouble that these show.

    A reading that goes bad is bridged by the last good one for `device_timeout_s`, and is unknown after that.

    Times are the clock's `steady_s`.
    """

    def __init__(self, name: str, asset: Asset, device: str | None, settings: ControlSettings) -> None:
        self.name, self.asset, self.device = name, asset, device
        self.stores = asset.stores if isinstance(asset, Storage) else {}
        self.can = Capabilities()
        self.trouble: Trouble | None = None
        self.values: dict[str, float] = {}
        self.soc: dict[str, float] = {}  # by store; kept when it can no longer be read
        self.running: bool | None = None  # likewise
        self.changed_s: float | None = None  # when an engine last started or stopped
        self.command: Command | None = None  # the last that was really sent
        self.write_fault = ""
        self._settings = settings
        self._answered = False
        self._good: dict[str, tuple[float, float]] = {}
        self._now_s, self._answered_s, self._troubled_s = 0.0, -math.inf, -math.inf
        self._astray_s, self._astray_kw = math.inf, 0.0
        self._astray_running: bool | None = None
        self._astray_from_kw: float | None = None
        self._refused: Trouble | None = None
        self._retry_s = math.inf
        self._tight_kw, self._tight_s = math.inf, -math.inf

    @property
    def power_kw(self) -> float | None:
        return self.values.get("power_kw")

    @property
    def absent(self) -> bool:
        return self.trouble in (Trouble.TRIPPED, Trouble.NO_START) or self.values.get("berthed") == 0

    @property
    def awaited(self) -> bool:
        """Just after a start, a device that has yet to answer may only be slow to connect."""
        return self.device is not None and not self._answered and self._now_s <= self._settings.device_timeout_s

    @property
    def authority(self) -> Authority:
        if self.trouble:
            return Authority.WATCH
        if isinstance(self.asset, Engine) and not self.can.set_power:
            return Authority.START_STOP if self.can.start_stop else Authority.WATCH
        by_limit = self.can.limit_power and not isinstance(self.asset, Storage)
        return Authority.SETPOINT if self.can.set_power or by_limit else Authority.WATCH

    @property
    def limited(self) -> bool:
        """Whether a limit of ours is holding a load or a renewable down, so that its power says less than it could."""
        return self.power_kw is not None and abs(self.power_kw) >= 0.97 * self._tight_kw

    @property
    def potential_kw(self) -> float | None:
        """A load's demand, or what a renewable could make, where that is measured."""
        told_kw = self.values.get("available_kw" if isinstance(self.asset, Renewable) else "demand_kw")
        if told_kw is not None:
            return abs(told_kw)
        if self.power_kw is None or self.limited:
            return None
        return max(self.power_kw if isinstance(self.asset, Renewable) else -self.power_kw, 0.0)

    @property
    def blacked_out(self) -> bool:
        return self.values.get("frequency_hz") == 0

    def hours_in_state(self) -> float | None:
        return None if self.changed_s is None else (self._now_s - self.changed_s) / 3600

    def read(self, now_s: float, readings: Readings, can: Capabilities) -> None:
        before_s, self._now_s, self.can = self._now_s, now_s, can
        if self.device is None:
            return
        timeout_s = self._settings.device_timeout_s
        for name in _NAMES + (_SOC_NAMES if self.stores else ()):
            if (value := number(readings, name)) is not None and math.isfinite(value):
                self._good[name] = value, now_s
        self.values = {name: value for name, (value, at_s) in self._good.items() if now_s - at_s <= timeout_s}
        if any(reading.good for name, reading in readings.items() if name != LIFE_SIGN):
            self._troubled_s = self._troubled_s if self._answered else -math.inf
            self._answered, self._answered_s = True, now_s
        self.soc |= self._measured_soc()
        if isinstance(self.asset, Engine):
            self._follow_engine(self.asset, before_s)
        self._check_obedience()
        if trouble := self._trouble():
            self.trouble, self._troubled_s = trouble, now_s
            self.write_fault = ""  # the trouble explains it, and it must not outlast that
        elif now_s - self._troubled_s >= timeout_s:  # a chattering fault stays one fault
            self.trouble = None

    def sent(self, command: Command | None) -> None:
        if command is None or self.command is None or command.running != self.command.running:
            self._astray_s = math.inf
        self.command = command
        limit_kw = math.inf if command is None or command.power_kw is None else abs(command.power_kw)
        if isinstance(self.asset, Renewable) and limit_kw >= self.asset.max_kw:
            limit_kw = math.inf
        if limit_kw <= self._tight_kw or self._now_s - self._tight_s > LAG_S:
            self._tight_kw, self._tight_s = limit_kw, self._now_s

    def wrote(self, result: WriteResult) -> None:
        if result.outcome is Outcome.DONE:
            self.write_fault = ""
        elif result.outcome in (Outcome.IGNORED, Outcome.FAILED):
            self.write_fault = f"{result.outcome}: {result.reason}" if result.reason else result.outcome

    def try_again(self) -> None:
        self._refused, self._retry_s, self._troubled_s = None, math.inf, -math.inf

    def _measured_soc(self) -> dict[str, float]:
        found = {store: self.values.get(f"soc_{store}") for store in self.stores}
        if found and found["battery"] is None:
            found["battery"] = self.values.get("soc")
        return {store: min(max(soc, 0.0), 1.0) for store, soc in found.items() if soc is not None}

    def _follow_engine(self, engine: Engine, before_s: float) -> None:
        running = self.running
        if "running" in self.values:
            running = bool(self.values["running"])
        elif self.power_kw is not None and (self.power_kw > 0.02 * engine.max_kw or engine.min_kw):
            running = self.power_kw > 0.02 * engine.max_kw
        elif self.power_kw is not None:  # at no load, only our own order tells idling from standing
            running = self.command.running if self.command else None
        if self.running is not None and running is not None and running != self.running:
            self.changed_s = before_s
        self.running = running

    def _trouble(self) -> Trouble | None:
        if self._now_s - self._answered_s > self._settings.device_timeout_s:
            return Trouble.SILENT
        if self.values.get("tripped"):
            return Trouble.TRIPPED
        if self.values.get("remote") == 0 and not self.can.watch_only:
            return Trouble.MANUAL
        if len(self._measured_soc()) < len(self.stores) and not self.absent:
            return Trouble.NO_SOC
        return self._refused

    def _check_obedience(self) -> None:
        if self._now_s >= self._retry_s or (self._refused is Trouble.NO_START and self.running):
            self.try_again()
        fault = None if self.trouble or self.absent or not self.command else self._disobedience(self.command)
        if fault is None:
            self._astray_s = math.inf
            return
        trouble, patience_s = fault
        # An engine that has just come on has its own time to take up load.
        if self._astray_s == math.inf or self.running != self._astray_running or self._gains_ground():
            self._astray_s, self._astray_kw = self._now_s, 0.0
            self._astray_running, self._astray_from_kw = self.running, self.power_kw
        if isinstance(self.asset, Engine):
            self._astray_kw = max(self._astray_kw, self._gap_kw())  # the setpoint may have moved further off
            patience_s += 3600 * self._astray_kw / self.asset.ramp_kw_per_hour
        if self._now_s - self._astray_s >= patience_s:
            self._refused, self._retry_s, self._astray_s = trouble, self._now_s + RETRY_S, math.inf

    def _gains_ground(self) -> bool:
        """An engine that ramps after a moving setpoint may never catch up, and is obeying all the same."""
        wanted_kw, from_kw = self.command.power_kw if self.command else None, self._astray_from_kw
        if not isinstance(self.asset, Engine) or wanted_kw is None or from_kw is None or self.power_kw is None:
            return False
        return abs(wanted_kw - from_kw) - abs(wanted_kw - self.power_kw) >= _TOLERANCE * self.asset.rated_kw

    def _disobedience(self, command: Command) -> tuple[Trouble, float] | None:
        """What is amiss, and for how long it may be."""
        settings = self._settings
        if command.running is not None and self.running is not None and command.running != self.running:
            return Trouble.NO_START if command.running else Trouble.NOT_FOLLOWING, settings.start_s
        if command.power_kw is None or self.blacked_out:
            return None
        size_kw = getattr(self.asset, "rated_kw", abs(command.power_kw))
        astray = self._gap_kw() > _TOLERANCE * size_kw + 0.1 * abs(command.power_kw)
        if self.write_fault and (astray or self.power_kw is None):
            return Trouble.NOT_FOLLOWING, min(settings.device_timeout_s, settings.follow_s)
        return (Trouble.NOT_FOLLOWING, settings.follow_s) if astray else None

    def _gap_kw(self) -> float:
        if self.power_kw is None or self.command is None or self.command.power_kw is None:
            return 0.0
        if self.asset.TAKES_LIMIT:  # staying under a limit is obeying it
            return max(abs(self.power_kw) - abs(self.command.power_kw), 0.0)
        return abs(self.power_kw - self.command.power_kw)
