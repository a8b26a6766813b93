"""Setpoint tracking: whether a device does as it is told."""

import math

from edge_runtime.config.assets import Asset, Engine
from edge_runtime.config.control import ControlSettings
from edge_runtime.control.plant.engine_state import EngineSequence
from edge_runtime.control.plant.trouble import Trouble
from gateways.device import Command

_TOLERANCE = 0.05  # of the rating


class Tracking:
    """Times how long one device has been away from its command."""

    def __init__(self, asset: Asset, sequence: EngineSequence | None, settings: ControlSettings) -> None:
        self._asset, self._sequence, self._settings = asset, sequence, settings
        self._since_s, self._widest_kw = math.inf, 0.0
        self._on_line: bool | None = None
        self._from_kw: float | None = None

    def astray_s(self, now_s: float) -> float:
        return max(now_s - self._since_s, 0.0)

    def reset(self) -> None:
        self._since_s = math.inf

    def judge(
        self, now_s: float, command: Command, power_kw: float | None, *, write_failed: bool, excused: bool
    ) -> Trouble | None:
        """Returns the trouble once it has lasted too long. `excused` says that its power is not its own to choose."""
        gap_kw = 0.0 if excused else self._gap_kw(command, power_kw)
        if (fault := self._fault(command, gap_kw, write_failed and power_kw is None, write_failed)) is None:
            self.reset()
            return None
        (trouble, patience_s), on_line = fault, self._sequence.on_line if self._sequence else None
        # An engine that has just come on line has its own time to take up load.
        if self._since_s == math.inf or on_line != self._on_line or self._gains_ground(command, power_kw):
            self._since_s, self._widest_kw, self._on_line, self._from_kw = now_s, 0.0, on_line, power_kw
        if isinstance(self._asset, Engine) and on_line:
            self._widest_kw = max(self._widest_kw, gap_kw)  # the setpoint may have moved further off
            patience_s += 3600 * self._widest_kw / self._asset.ramp_kw_per_hour
        if now_s - self._since_s < patience_s:
            return None
        self.reset()
        return trouble

    def _fault(self, command: Command, gap_kw: float, blind: bool, write_failed: bool) -> tuple[Trouble, float] | None:
        """What is amiss, and for how long it may be."""
        settings, sequence = self._settings, self._sequence
        if sequence and command.running and sequence.on_line is False:
            return Trouble.NO_START, max(settings.start_s, 2 * (getattr(self._asset, "start_time_s", None) or 0.0))
        if sequence and command.running is False and (sequence.on_line or sequence.turning):
            return Trouble.NOT_FOLLOWING, settings.start_s
        if command.power_kw is None:
            return None
        size_kw = getattr(self._asset, "rated_kw", abs(command.power_kw))
        astray = gap_kw > _TOLERANCE * size_kw + 0.1 * abs(command.power_kw)
        if blind or (write_failed and astray):
            return Trouble.NOT_FOLLOWING, min(settings.device_timeout_s, settings.follow_s)
        return (Trouble.NOT_FOLLOWING, settings.follow_s) if astray else None

    def _gains_ground(self, command: Command, power_kw: float | None) -> bool:
        """An engine that ramps after a moving setpoint may never catch up, and is obeying all the same."""
        wanted_kw, from_kw = command.power_kw, self._from_kw
        if not isinstance(self._asset, Engine) or wanted_kw is None or from_kw is None or power_kw is None:
            return False
        return abs(wanted_kw - from_kw) - abs(wanted_kw - power_kw) >= _TOLERANCE * self._asset.rated_kw

    def _gap_kw(self, command: Command, power_kw: float | None) -> float:
        if power_kw is None or command.power_kw is None:
            return 0.0
        if self._asset.TAKES_LIMIT:  # staying under a limit is obeying it
            return max(abs(power_kw) - abs(command.power_kw), 0.0)
        return abs(power_kw - command.power_kw)
