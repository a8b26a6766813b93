"""Alarms. One stands for as long as its cause does; acknowledging it only says that someone has seen it."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal

from msgspec.structs import replace

from edge_runtime.control.effects import Effects
from edge_runtime.control.records import Alarm
from edge_runtime.control.saved import Saved, pack
from skerry.errors import InputError, suggest

KINDS: dict[str, tuple[Literal["warning", "critical"], str]] = {
    "dead_bus": ("critical", "If no set is starting, open the tie to the grid, reset the trips, or start one by hand."),
    "unreadable": ("critical", "Check the power and the network of the devices. They are under their own control."),
    "no_supply": ("critical", "Check its feeder and its meter's fuses. If the island is dark, a reading has frozen."),
    "no_plan": ("critical", "The other alarms say why there is no plan."),
    "clock": (
        "critical",
        "Restore time service, or check the clock and acknowledge. With a clock battery, set control.trust_clock.",
    ),
    "cable": ("critical", "Find why the breaker opened. Planning takes the cable in again once it is closed."),
    "tripped": ("critical", "Reset the fault at the device. If it shows none, acknowledge to try it again now."),
    "no_start": ("critical", "Check fuel, starter and the engine's panel. Acknowledge to try again now."),
    "shedding": ("critical", "Bring more plant into service, or ask consumers to cut back."),
    "no_former": ("critical", "Start a unit that can hold the frequency, or correct control.grid_former."),
    "orders_lost": (
        "critical",
        "See that nobody is working on the plant, give any overrides again, then run `skerry order resume`.",
    ),
    "reserve": ("warning", "Bring more plant into service. A cloud or a trip could now shed load."),
    "overload": ("warning", "Run more plant on the side that imports, or cut its load."),
    "frequency": ("warning", "Correct network.frequency_hz, or the reading's scale. Until then it is not acted on."),
    "misread": ("warning", "Compare each power on the page with its own panel. Check current transformers and signs."),
    "silent": ("warning", "Check the device's power and cable; `skerry probe` shows what it answers."),
    "manual": ("warning", "Turn its selector to auto or remote when the work on it is done."),
    "no_soc": ("warning", "Check the battery's management system and the profile's soc point."),
    "not_following": ("warning", "Check that it accepts remote setpoints. Acknowledge to try again now."),
    "write": ("warning", "Check that the device permits writes, and that the profile suits its firmware."),
    "meter": ("warning", "Check the meter. Until it answers, the exchange is worked out from the assets."),
    "exchange": ("warning", "Check the forecasts, and whether plant is out. The cable is carrying the difference."),
    "peer": (
        "warning",
        "Check the link, and that the neighbour has power and its controller runs. Rejoining is automatic.",
    ),
    "peer_refused": ("warning", "Give both controllers the same cluster file and compatible releases."),
    "peer_clock": ("warning", "Set both controllers' clocks from a time server."),
    "messages": ("warning", "Look for a stray publisher or a faulty bridge. Such messages are dropped."),
    "planning": (
        "warning",
        "The run is tried again by itself. If it keeps failing, run `skerry check` on each island.",
    ),
    "limit": ("warning", "The plan is the least bad one. Bring in more plant, or relax the limit."),
    "forecast": ("warning", "Renew the file or the MQTT forecast."),
    "weather": ("warning", "Check the link and the [weather] table. It is tried again by itself, and control goes on."),
    "tariff": ("warning", "Renew the tariff file or the MQTT tariff."),
    "state": ("warning", "Check the storage medium, then acknowledge. The state is built up again."),
    "store": ("warning", "Free disk space or replace the storage medium. Control goes on."),
    "broker": ("warning", "Check the broker, the link to it and the certificates. Reconnecting is automatic."),
    "config": ("warning", "Correct the file and reload. The old configuration is still in use."),
    "certificate": ("warning", "Renew this island's certificate and reload, or its link to the broker will fail."),
    "web": ("warning", "Free the port, or correct the [web] table and reload. Control goes on."),
    "notify": ("warning", "Check the link and the URL; `skerry notify` sends a test. Messages are kept and retried."),
    "northbound": ("warning", "Free the port, or change northbound.modbus_listen. Control goes on."),
    "series": ("warning", "Correct the file. Its last good contents are still in use."),
}

Causes = dict[str, str]  # by alarm key: what is wrong


def key_of(kind: str, subject: str = "") -> str:
    return f"{kind}:{subject}" if subject else kind


class Alarms:
    def __init__(self, saved: Saved) -> None:
        self.standing = {alarm.key: alarm for alarm in saved.read("alarms", list[Alarm], [])}

    def settle(self, now: datetime, causes: Mapping[str, str], out: Effects) -> None:
        """`causes` is everything that is wrong just now."""
        changes = [replace(self.standing.pop(key), cleared_at=now) for key in list(self.standing) if key not in causes]
        for key, message in causes.items():
            if key not in self.standing:
                severity, advice = KINDS.get(key.partition(":")[0], ("warning", ""))
                self.standing[key] = Alarm(key=key, severity=severity, message=message, advice=advice, since=now)
                changes.append(self.standing[key])
            elif self.standing[key].message != message:
                self.standing[key] = replace(self.standing[key], message=message)
        if changes:
            self._tell(changes, out)

    def acknowledge(self, key: str, out: Effects) -> None:
        if key not in self.standing:
            raise InputError(f'There is no alarm "{key}". {suggest(key, self.standing)}')
        self.standing[key] = replace(self.standing[key], acknowledged=True)
        self._tell([self.standing[key]], out)

    def _tell(self, changes: list[Alarm], out: Effects) -> None:
        out.alarms += changes
        out.saves["alarms"] = pack(list(self.standing.values()))
