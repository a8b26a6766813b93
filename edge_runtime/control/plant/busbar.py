"""The island's busbar: live or dead, and its frequency, by the readings of this cycle.

Devices can disagree. A pump that is switched off reads 0 V, an inverter asleep reads 0 Hz, and a slow gateway still
shows the bus as it was. So they vote, each by the power that it carries, or carried until it went dark a moment ago.
"""

import math
from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

from edge_runtime.control.plant.frequency_vote import FrequencyVote
from gateways.device import Readings, number

BusState = Literal["live", "dead", "unknown"]

_LEAST_V, _LEAST_KW = 30.0, 1.0
_LATE_S = 15.0  # after this, a device that still shows power is not merely late
_HIGH, _LOW = 0.008, 0.025  # of the nominal frequency, from its recent level
_STRAINED = 0.012  # likewise: the forming units may have no more to give
_UNLIKE = 0.16  # 50 Hz read as 60, or the reverse
_LEVEL_S = 120.0
_LEVEL_BAND = 0.03  # sets in droop run off nominal, but no further than this


class Witness(Struct, frozen=True):
    device: str
    readings: Readings
    weight: float  # for each kW
    on_bus: bool  # it is not cut off in normal running, so that its 0 Hz means something by itself
    follows: bool = False  # it cannot hold a bus, so its word is nothing against that of a unit which can


class Busbar:
    """Judges the bus, and tells a real excursion of its frequency from the level at which it usually runs."""

    def __init__(self, nominal_hz: float) -> None:
        self.state: BusState = "unknown"
        self.frequency_hz: float | None = None
        self.disputed = False  # dead by the vote, though a device still shows power: one of them is late, or wrong
        self._nominal_hz = nominal_hz
        self._level_hz: float | None = None
        self._has_shown_voltage: set[str] = set()
        self._last_live: dict[str, tuple[float, float]] = {}  # by device: its vote, and for how long it has been dark
        self._measured_dead = False
        self._vote = FrequencyVote()

    @property
    def dead(self) -> bool:
        return self.state == "dead"

    @property
    def excursion(self) -> float:
        """From the recent level, or from nominal where that is nearer: coming back to nominal is no excursion."""
        if not self.frequency_hz or self._level_hz is None or self.misread:
            return 0.0
        low_hz, high_hz = sorted((self._level_hz, self._nominal_hz))
        return (self.frequency_hz - min(max(self.frequency_hz, low_hz), high_hz)) / self._nominal_hz

    @property
    def over_frequency(self) -> bool:
        """More is fed than the governors can give way to."""
        return self.excursion > _HIGH

    @property
    def under_frequency(self) -> bool:
        return self.excursion < -_LOW

    @property
    def surely_low(self) -> bool:
        """Under-frequency, and not by the word of one device against another."""
        return self.under_frequency and not self._vote.disputed

    @property
    def unanimous(self) -> bool:
        """Whether several devices read the frequency and all agree. A mere majority may be late."""
        return self._vote.unanimous

    @property
    def strained(self) -> bool:
        return self.excursion < -_STRAINED

    @property
    def sagging(self) -> bool:
        """Enough to show that there is no surplus."""
        return self.excursion < -_HIGH / 2

    @property
    def swelling(self) -> bool:
        """Enough to show that there is no shortage."""
        return self.excursion > _HIGH / 2

    @property
    def above_nominal(self) -> bool:
        """By more than a meter's error, however slowly it got there."""
        return (self.frequency_hz or 0.0) > (1 + _HIGH / 2) * self._nominal_hz and not self.misread

    @property
    def droop(self) -> int:
        """1 where units in droop give more than their setpoints, -1 where less, and 0 at the nominal frequency."""
        off = self.frequency_hz / self._nominal_hz - 1 if self.frequency_hz else 0.0
        return 0 if abs(off) < 0.001 or self.misread else -1 if off > 0 else 1

    @property
    def misread(self) -> bool:
        """Whether the frequency is so far from nominal that the file, or a reading's scale, must be wrong."""
        return abs((self.frequency_hz or self._nominal_hz) / self._nominal_hz - 1) > _UNLIKE

    def is_dark(self, device: str) -> bool:
        """Whether it has shown no voltage for longer than a late reading explains, having shown it before."""
        return _LATE_S < self._last_live.get(device, (0.0, math.inf))[1] < math.inf

    def read(self, witnesses: Iterable[Witness], elapsed_s: float) -> None:
        live_kw = dead_kw = 0.0
        found_hz: dict[str, float] = {}
        votes = [(witness, live) for witness in witnesses if (live := self._shows_live(witness)) is not None]
        if {live for witness, live in votes if not witness.follows} == {False}:
            votes = [(witness, live) for witness, live in votes if not live]
        for witness, live in votes:
            if live:
                vote_kw = witness.weight * abs(number(witness.readings, "power_kw") or 0.0)
                self._last_live[witness.device], live_kw = (vote_kw, -math.inf), live_kw + vote_kw + _LEAST_KW
                if hz := number(witness.readings, "frequency_hz"):
                    found_hz[witness.device] = hz
                continue
            vote_kw, dark_s = self._last_live.get(witness.device, (0.0, math.inf))
            self._last_live[witness.device] = vote_kw, (dark_s := max(dark_s + elapsed_s, 0.0))
            dead_kw += vote_kw * (dark_s <= _LATE_S and vote_kw > _LEAST_KW)
            dead_kw += 1e-3 * (witness.on_bus or self._measured_dead)
        self.state = "dead" if dead_kw > live_kw else "live" if live_kw else "unknown"
        self._measured_dead = self.dead
        self.disputed = self.dead and any(
            live and abs(number(witness.readings, "power_kw") or 0.0) > _LEAST_KW for witness, live in votes
        )
        self.frequency_hz = 0.0 if self.dead else self._vote.count(found_hz, elapsed_s)
        if self.frequency_hz:
            band_hz = _LEVEL_BAND * self._nominal_hz
            hz = min(max(self.frequency_hz, self._nominal_hz - band_hz), self._nominal_hz + band_hz)
            level_hz = self._nominal_hz if self._level_hz is None else self._level_hz
            self._level_hz = level_hz - (hz - level_hz) * math.expm1(-min(elapsed_s, 10) / _LEVEL_S)

    def infer_dead(self) -> None:
        """For an island whose own readings say nothing, from what else is known."""
        if self.state == "unknown":
            self.state = "dead"

    def _shows_live(self, witness: Witness) -> bool | None:
        readings, half_hz = witness.readings, self._nominal_hz / 2
        frequency_hz = number(readings, "frequency_hz")
        line_v, phase_v = number(readings, "voltage_v"), number(readings, "phase_voltage_v")
        has_voltage = line_v is not None or phase_v is not None
        if (line_v or 0.0) >= _LEAST_V or (phase_v or 0.0) >= _LEAST_V:
            self._has_shown_voltage.add(witness.device)
            return frequency_hz is None or frequency_hz > half_hz
        # Some meters keep their last frequency on a dead bus, and some have no voltage input.
        if has_voltage and witness.device in self._has_shown_voltage:
            return False
        if (frequency_hz or 0.0) > half_hz or abs(number(readings, "power_kw") or 0.0) > _LEAST_KW:
            return True
        return False if has_voltage or frequency_hz is not None else None
