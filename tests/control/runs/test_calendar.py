from datetime import UTC, datetime, time, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from edge_runtime.config.cluster import Cluster, Network
from edge_runtime.config.control import ControlSettings
from edge_runtime.control.peers.heartbeat import Reason
from edge_runtime.control.runs.calendar import next_day_ahead
from edge_runtime.control.runs.timetable import Timetable

LONDON = ZoneInfo("Europe/London")


def runs(times, zone, moments):
    """When a day-ahead run is made, after the one that catches up at the start."""
    cluster = Cluster(name="x", timezone=zone.key, network=Network(root="isle", voltage_kv=1))
    timetable, plans, made = Timetable(cluster, ControlSettings(day_ahead_at=tuple(times))), [], []
    for moment in moments:
        while due := timetable.due(moment, plans):
            plans.append(SimpleNamespace(made_at=moment, steps=due[1]))
            made += [f"{moment:%d %H:%M}"] * (due[0] is Reason.DAY_AHEAD and moment != moments[0])
    return made


def quarters(start, hours):
    return [datetime.fromisoformat(start).astimezone(UTC) + timedelta(minutes=15 * n) for n in range(4 * hours)]


@pytest.mark.parametrize(
    ("at", "start", "in_utc"),
    [
        (time(16), "2025-03-29T00:00Z", ["29 16:00", "30 15:00", "31 15:00"]),
        (time(1, 30), "2025-03-29T00:00Z", ["29 01:30", "30 01:30", "31 00:30"]),  # a time that the spring day skips
        (time(1, 30), "2025-10-25T00:00Z", ["25 00:30", "26 00:30", "27 01:30"]),  # one that the autumn day repeats
        (time(1, 30), "2025-10-26T01:15Z", ["27 01:30", "28 01:30"]),  # started within the repeated hour
    ],
)
def test_run_is_due_once_each_local_day_across_clock_changes(at, start, in_utc):
    assert runs([at], LONDON, quarters(start, 72)) == in_utc


def test_several_times_a_day_follow_the_sites_zone_not_the_hosts():
    moments = quarters("2025-06-17T00:00+08:00", 24)
    assert runs([time(16), time(4)], ZoneInfo("Asia/Shanghai"), moments) == ["16 20:00", "17 08:00"]


def test_runs_missed_in_a_leap_of_days_are_made_up_by_one():
    assert runs([time(16)], LONDON, quarters("2025-01-01T12:00Z", 1) + quarters("2025-01-05T17:00Z", 3)) == ["05 17:00"]


def test_step_back_does_not_repeat_a_run():
    assert runs([time(16)], LONDON, quarters("2025-01-01T15:00Z", 2) + quarters("2025-01-01T11:00Z", 8)) == ["01 16:00"]


def test_clock_that_was_years_ahead_does_not_silence_the_schedule():
    assert runs([time(16)], LONDON, quarters("2060-01-01T12:00Z", 1) + quarters("2025-01-01T15:00Z", 2)) == ["01 16:00"]


def test_no_times_means_no_runs():
    assert runs([], LONDON, quarters("2025-01-01T00:00Z", 48)) == []


def test_the_next_run_is_shown_in_the_sites_zone():
    now = datetime.fromisoformat("2025-03-29T17:00Z")
    assert next_day_ahead(now, [time(16)], LONDON) == datetime.fromisoformat("2025-03-30T15:00Z")
