"""Setpoint tracking: whether a device does as it is told."""

import math
from collections import deque

from edge_runtime.config.assets import Asset, Engine, Renewable
from edge_runtime.config.control import ControlSettings
from edge_runtime.control.plant.engine_state import EngineSequence
from edge_runtime.control.plant.trouble import Trouble
from gateways.device import Command

_TOLERANCE = 0.05  # of the rating


def limited_part_kw(asset: Asset, power_kw: float) -> float:
    """The size of the power that a limit bears on, which a renewable's standby draw is not."""
    return max(power_kw, 0.0) if isinstance(asset, Renewable) else abs(power_kw)


class SetpointLog:
    """The power that a device has lately been told. With no setpoint, that counts as nothing."""

    def __init__(self, window_s: float) -> None:
        self.last_kw, self.stopped_s = 0.0, -math.inf
        self._window_s = window_s
        self._ended: deque[tuple[float, float, float]] = deque()  # when each earlier one ended, its size and itself

    def add(self, now_s: float, power_kw: float) -> None:
        if power_kw != self.last_kw:
            self._ended.append((now_s, abs(self.last_kw) * (power_kw * self.last_kw > 0), self.last_kw))
            self.last_kw, self.stopped_s = power_kw, self.stopped_s if power_kw else now_s
        while self._ended and now_s - self._ended[0][0] > self._window_s:
            self._ended.popleft()

    def least_kw(self, now_s: float) -> float:
        """The smallest in size that a late reading could still be showing."""
        return min([abs(self.last_kw), *(kw for ended_s, kw, _ in self._ended if now_s - ended_s <= self._window_s)])

    def passed_through(self, now_s: float, power_kw: float) -> bool:
        """Whether a late reading could still be showing that power, because the setpoint has moved past it."""
        told_kw = [self.last_kw, *(kw for ended_s, _, kw in self._ended if now_s - ended_s <= self._window_s)]
        return min(told_kw) < power_kw < max(told_kw)


class Tracking:
    """Times how long one device has been away from its command."""

    def __init__(self, asset: Asset, sequence: EngineSequence | None, settings: ControlSettings) -> None:
        self._asset, self._sequence, self._settings = asset, sequence, settings
        self.astray_since_s, self._widest_kw = math.inf, 0.0
        self._on_line: bool | None = None
        self._from_kw: float | None = None

    def reset(self) -> None:
        self.astray_since_s = math.inf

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
        if self.astray_since_s == math.inf or on_line != self._on_line or self._gains_ground(command, power_kw):
            self.astray_since_s, self._widest_kw, self._on_line, self._from_kw = now_s, 0.0, on_line, power_kw
        if isinstance(self._asset, Engine) and on_line:
            self._widest_kw = max(self._widest_kw, gap_kw)  # the setpoint may have moved further off
            patience_s += 3600 * self._widest_kw / self._asset.ramp_kw_per_hour
        if now_s - self.astray_since_s < patience_s:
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
            return max(limited_part_kw(self._asset, power_kw) - abs(command.power_kw), 0.0)
        return abs(power_kw - command.power_kw)
