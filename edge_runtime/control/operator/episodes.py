"""Alarm episodes: which alarms are news to a person, and when they are over.

An episode is an alarm with its flapping taken out. It is announced once, unless another alarm explains it, and it ends
once the alarm has stayed clear. Its end is never announced while the alarm stands.
"""

from collections.abc import Iterator, Mapping
from datetime import datetime

from msgspec import Struct

from edge_runtime.control.records import Alarm

SETTLE_S = 20.0  # how long a warning must stand, and any alarm stay clear
_CRITICAL_WAIT_S = 5.0  # for its cause to show
_HOLDS_S = (SETTLE_S, 120.0, 900.0, 3600.0, 6 * 3600.0)  # how long it must stay clear, by its earlier episodes
_LONGEST_CRITICAL_HOLD_S = 3600.0
MEMORY_S = 12 * 3600.0  # an alarm that has been clear for this long starts afresh
_RELATED_S = 600.0
_AFTERMATH_S = 60.0
_RESTART_S = 240.0  # a new controller takes up to three minutes to judge the reserve

_COMMON_AT_BOOT = {"clock", "no_plan"}  # critical, but must stand as a warning must
_KNOWN_AT_START = {"config", "series", "certificate", "state", "store", "web", "northbound", "orders_lost", "clock"}
_SHORTAGE = {"reserve", "limit", "exchange", "overload", "planning"}
_DEVICES = {"silent", "meter", "write", "not_following", "no_soc", "manual", "frequency", "misread"}
_LINK = {"peer", "weather", "forecast", "tariff", "planning", "limit", "exchange"}
# By kind, what an alarm explains. There is no loop, and a warning explains nothing critical.
EXPLAINS: Mapping[str, set[str]] = {
    "dead_bus": {"unreadable", "no_supply", "no_former", "tripped", "shedding", "no_plan", "broker"}
    | _SHORTAGE
    | _DEVICES
    | _LINK,
    "unreadable": {"no_former", "no_plan"} | _SHORTAGE | _DEVICES,
    "clock": {"no_plan", "peer_clock", "planning"},
    "no_plan": {"planning"},
    "cable": {"broker"} | _SHORTAGE | _LINK,
    "tripped": _SHORTAGE,
    "no_start": _SHORTAGE,
    "shedding": _SHORTAGE,
    "silent": _SHORTAGE,
    "broker": _LINK,
    "peer": {"planning", "limit", "exchange"},
    "peer_refused": {"planning", "messages"},
}


class Episode(Struct, kw_only=True):
    """It is stored: add fields, with defaults; change none. Times in seconds are on the outbox's clock."""

    alarm: Alarm  # as it last stood
    since: datetime
    began_s: float
    raised_s: float  # the last time
    earlier: int = 0  # how many episodes of this alarm came shortly before
    stood_s: float = 0.0
    explained: bool = False  # by another alarm, when it last stood
    cleared_s: float | None = None
    cleared_at: datetime | None = None
    number: int = 0  # of its latest announcement, of its start or its end; 0 until there is one
    start_number: int = 0
    announced_s: float = 0.0

    @property
    def kind(self) -> str:
        return self.alarm.key.partition(":")[0]

    @property
    def critical(self) -> bool:
        return self.alarm.severity == "critical"

    @property
    def stands(self) -> bool:
        return self.cleared_s is None

    @property
    def hold_s(self) -> float:
        hold_s = _HOLDS_S[min(self.earlier, len(_HOLDS_S) - 1)]
        return min(hold_s, _LONGEST_CRITICAL_HOLD_S) if self.critical else hold_s

    def explains(self, other: "Episode") -> bool:
        related = self.began_s - _RELATED_S <= other.began_s <= self.raised_s + _RELATED_S
        return related and other.kind in EXPLAINS.get(self.kind, ())


class Episodes(Struct, kw_only=True):
    """By alarm key, those under way and the last announced one that has ended. It is stored."""

    open: dict[str, Episode] = {}
    ended: dict[str, Episode] = {}
    announcements: int = 0
    unjudged: set[str] = set()  # not seen since the restart
    restarted_s: float = 0.0

    def restart(self, now_s: float) -> None:
        """A new controller has yet to find the causes that take time to judge. Their absence is no news."""
        self.restarted_s = now_s
        self.unjudged = {key for key, episode in self.open.items() if episode.kind not in _KNOWN_AT_START}
        for episode in self.open.values():
            episode.raised_s = now_s

    def review(self, time: datetime, now_s: float, passed_s: float, standing: Mapping[str, Alarm]) -> None:
        for alarm in standing.values():
            self._note_standing(alarm, now_s, passed_s)
        for key, episode in self.open.items():
            if episode.stands and key not in standing:
                episode.cleared_s, episode.cleared_at = now_s, time
        for episode in self.open.values():
            if not episode.number:
                episode.explained = self._is_explained(episode, now_s) or (episode.explained and not episode.stands)
                if not episode.explained and _is_ripe(episode, now_s):
                    self._announce(episode, now_s)
        for key in [key for key, episode in self.open.items() if self._is_over(episode, now_s)]:
            if (episode := self.open.pop(key)).number:
                self.ended[key] = episode
                self._announce(episode, now_s)

    def announced(self) -> dict[str, Episode]:
        """The latest word on each alarm."""
        return self.ended | {key: episode for key, episode in self.open.items() if episode.number}

    def effects_of(self, cause: Episode) -> Iterator[Episode]:
        """The alarms that stand, and are not announced because of this one."""
        return (other for other in self.open.values() if other.stands and not other.number and cause.explains(other))

    def _note_standing(self, alarm: Alarm, now_s: float, passed_s: float) -> None:
        self.unjudged.discard(alarm.key)
        if (episode := self.open.get(alarm.key)) is None:
            before = self.ended.get(alarm.key)
            earlier = before.earlier + 1 if before and now_s - before.announced_s < MEMORY_S else 0
            self.open[alarm.key] = Episode(
                alarm=alarm, since=alarm.since, began_s=now_s, raised_s=now_s, earlier=earlier
            )
            return
        episode.alarm, episode.stood_s = alarm, episode.stood_s + passed_s
        if not episode.stands:
            episode.raised_s, episode.cleared_s, episode.cleared_at = now_s, None, None

    def _announce(self, episode: Episode, now_s: float) -> None:
        self.announcements += 1
        episode.number, episode.announced_s = self.announcements, now_s
        episode.start_number = episode.start_number or episode.number

    def _is_explained(self, episode: Episode, now_s: float, grace_s: float = _AFTERMATH_S) -> bool:
        return any(cause.explains(episode) and _clear_s(cause, now_s) < grace_s for cause in self.open.values())

    def _is_over(self, episode: Episode, now_s: float) -> bool:
        clear_s = _clear_s(episode, now_s)
        if clear_s < SETTLE_S or (clear_s < _AFTERMATH_S and any(self.effects_of(episode))):
            return False
        if not episode.number:
            return True
        if episode.alarm.key in self.unjudged and now_s - self.restarted_s < _RESTART_S:
            return False
        # That the reserve alarm has gone is no comfort in a blackout: it is told with the blackout's end.
        overshadowed = clear_s < _RELATED_S and self._is_explained(episode, now_s, SETTLE_S)
        return clear_s >= episode.hold_s and not overshadowed


def _clear_s(episode: Episode, now_s: float) -> float:
    return 0.0 if episode.cleared_s is None else now_s - episode.cleared_s


def _is_ripe(episode: Episode, now_s: float) -> bool:
    if episode.critical and episode.kind not in _COMMON_AT_BOOT:
        return now_s - episode.began_s >= _CRITICAL_WAIT_S
    return episode.stood_s >= SETTLE_S
