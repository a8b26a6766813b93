from dataclasses import replace

import msgspec
import pytest
from paho.mqtt.client import topic_matches_sub

from edge_runtime.config.folder import load_folder
from edge_runtime.control.effects import Publication
from edge_runtime.control.operator.orders import Replan
from edge_runtime.control.peers import topics
from edge_runtime.coordination import messages
from simulators.trials.broker import LinkQuality
from simulators.trials.clusters import folder_of
from simulators.trials.faults import break_solver
from simulators.trials.slow_link import seconds_to_agree
from skerry.bundled import bundled
from tests.control.rig import BATTERY, DIESEL, TOWN, Cluster, chain_folder, cluster_table

ALL_AGREED = dict.fromkeys("abc", "agreed")


@pytest.fixture
def cluster():
    return Cluster().agree()


@pytest.fixture(scope="module")
def example():
    return load_folder(bundled("examples") / "three-islands")


def at_verdict(cluster, parent, child, action):
    """`action` returns whether the verdict gets through."""

    def tap(between, payload):
        if between == (parent, child, "run") and isinstance(messages.decode(payload), messages.Verdict):
            cluster.network.taps.remove(tap)
            return action()
        return True

    cluster.network.taps.append(tap)


def change_the_flow_to_c(cluster):
    cluster.stations["c"].receive(
        "skerry/test/c/forecast/town", b'{"start":"2025-06-17T12:00:00Z","values":[160,160,160]}'
    )


def test_one_run_starts_the_cluster_and_nothing_waits_but_for_messages_and_solves():
    cluster = Cluster()
    cluster.network.link_quality = LinkQuality(delay_s=0)
    for station in cluster.stations.values():
        station.solve_s = 0
    assert cluster.agree().events.now_s == 0
    assert [record.node for record in cluster.logs["a"].plans] == ["mainland", "a"]
    cluster.stations["c"].order(Replan())
    assert cluster.agree().events.now_s == 0 and [len(cluster.logs[name].plans) for name in "bc"] == [2, 2]


def test_the_hourly_plan_is_warm_started_and_all_switch_to_it_at_the_same_instant(example):
    cluster = Cluster(example, horizon_hours=24.0, cycle_s=120.0, heartbeat_s=60.0, peer_timeout_s=200.0).agree()
    cold = cluster.plan("island-1")
    cluster.run(3599 - cluster.events.now_s)
    warm = cluster.logs["island-1"].plans[-1]
    assert warm.reason == "rolling" and warm.rounds < cold.rounds
    assert {cluster.plan(name).run for name in cluster.stations} == {cold.run}
    cluster.run(1)
    assert {cluster.plan(name).run for name in cluster.stations} == {warm.run}


@pytest.mark.parametrize("seed", range(3))
def test_three_islands_agree_within_two_minutes_with_600_ms_round_trips_and_5_percent_loss(seed):
    assert 10 < seconds_to_agree(seed) < 120


def test_with_the_broker_down_for_five_minutes_each_island_holds_its_exchange_then_rejoins(cluster):
    cluster.run(90)
    agreed_kw = cluster.link("c", "b").planned_kw
    cluster.broker_down(300)
    cluster.run(290)
    assert cluster.rungs() == dict.fromkeys("abc", "held") and "peer:b" in cluster.alarms("c")
    assert cluster.plant.meter("c")["power_kw"] == pytest.approx(agreed_kw, abs=1.5)
    cluster.run(10)
    cluster.agree(10).run(10)
    assert not any(cluster.alarms(name) for name in "abc")
    steps = [event.text.split(":")[0] for event in cluster.logs["c"].events if event.kind == "rung"]
    assert steps == ["Rung safe", "Rung agreed", "Rung held", "Rung agreed"]


def test_a_cut_off_subtree_carries_on_under_its_own_leader(cluster):
    flow_kw = cluster.link("b", "a").planned_kw
    cluster.network.cut("a", "b", 1000)
    cluster.run(60)
    change_the_flow_to_c(cluster)
    cluster.run(30)
    assert (cluster.plan("c").leader, cluster.plan("c").run) == ("b", cluster.plan("b").run)
    assert cluster.plan("c").plan.assets["town"].forecast_kw[0] == 160
    assert cluster.link("b", "a").planned_kw == pytest.approx(flow_kw, abs=1)
    assert cluster.link("a", "b").planned_kw == pytest.approx(-flow_kw, abs=1)


def test_when_the_hold_runs_out_an_island_plans_alone_but_sheds_nothing_that_the_cable_can_carry():
    folder = chain_folder()
    weak = folder_of(
        cluster_table("c", None), [], {"c": {"assets": {"town": TOWN, "diesel": DIESEL | {"rated_kw": 70.0}}}}
    )
    folder = replace(folder, islands=folder.islands | weak.islands)
    cluster = Cluster(folder, hold_hours=0.5, cycle_s=120.0, heartbeat_s=30.0, peer_timeout_s=90.0).agree()
    cluster.network.cut("b", "c", 1e5)
    cluster.run(3000)
    assert cluster.rungs()["c"] == "held" and cluster.plant.meter("c")["power_kw"] == pytest.approx(100, abs=1)
    cluster.run(1200)
    assert cluster.rungs() == ALL_AGREED | {"c": "alone"} and cluster.link("b", "c").planned_kw == 0
    assert cluster.plant.meter("c")["power_kw"] == pytest.approx(30, abs=1)
    assert cluster.plant.totals("c", "town").unserved_kwh == 0 and cluster.plan("c").plan.grid_cost == 0


def test_a_tripped_cable_is_not_a_lost_link(cluster):
    cluster.run(20)
    cluster.plant.open_line("c")
    cluster.run(60)
    assert cluster.rungs() == ALL_AGREED | {"c": "alone"}
    assert (cluster.link("b", "c").health, cluster.link("b", "c").planned_kw) == ("up", 0)
    assert cluster.plan("c").plan.import_kw == pytest.approx([0] * 4, abs=0.5)
    assert cluster.status("c").assets["battery"].forms_grid and cluster.logs["c"].commands["battery"].release
    assert list(cluster.alarms("c")) == ["cable:b"] and cluster.plant.totals("c", "town").unserved_kwh < 0.01
    cluster.plant.open_line("c", False)
    assert not cluster.agree(30).status("c").assets["battery"].forms_grid


def test_a_trip_that_only_one_end_can_see_is_told_to_the_other(cluster):
    cluster.stations["c"].dead.add("meter-b")
    cluster.plant.open_line("c")
    cluster.run(30)
    assert cluster.rungs()["c"] == "alone" and cluster.status("c").assets["battery"].forms_grid


def test_below_a_junction_whose_feeder_trips_the_first_island_forms_the_grid():
    lines = [{"from": "a", "to": "j"}, {"from": "j", "to": "b"}]
    lines = [line | {"resistance_ohm": 1.0, "reactance_ohm": 0.5} for line in lines]
    island = {"assets": {"town": TOWN, "battery": BATTERY | {"grid_forming": True}, "diesel": DIESEL}}
    cluster = Cluster(folder_of(cluster_table("a", None), lines, {"a": island, "b": island})).agree()
    cluster.plant.open_line("j")
    cluster.run(30)
    assert cluster.status("b").assets["battery"].forms_grid and cluster.plan("b").leader == "j"


def test_a_link_that_works_one_way_is_lost_at_both_ends(cluster):
    cluster.network.cut("b", "c", 1000, both_ways=False)
    cluster.run(45)
    assert cluster.link("c", "b").health == cluster.link("b", "c").health == "lost"
    assert cluster.link("b", "c").detail == "it does not hear this island"


def test_a_lost_verdict_is_simply_repeated(cluster):
    at_verdict(cluster, "b", "c", lambda: False)
    change_the_flow_to_c(cluster)
    cluster.agree(10)
    assert not cluster.network.taps and len(cluster.logs["c"].plans) == 2


def test_if_the_link_dies_with_the_verdict_both_ends_go_back_to_the_flow_that_both_hold(cluster):
    old = cluster.link("c", "b")
    at_verdict(cluster, "b", "c", lambda: cluster.network.cut("b", "c", 1000))
    change_the_flow_to_c(cluster)
    cluster.run(20)
    assert cluster.link("b", "c").agreement != old.agreement == cluster.link("c", "b").agreement
    cluster.run(25)
    assert cluster.link("b", "c").agreement == old.agreement == cluster.link("c", "b").agreement
    assert cluster.link("b", "c").planned_kw == pytest.approx(-old.planned_kw, abs=1)


def test_if_only_the_confirmation_is_lost_the_ends_differ_until_the_link_returns(cluster):
    at_verdict(cluster, "b", "c", lambda: cluster.network.cut("c", "b", 200, both_ways=False) or True)
    change_the_flow_to_c(cluster)
    cluster.run(190)
    assert cluster.link("b", "c").agreement != cluster.link("c", "b").agreement
    cluster.agree(30)


def test_a_peer_that_dies_in_mid_run_does_not_stop_the_rest_and_rejoins_by_itself(cluster):
    old = cluster.plan("a").run
    cluster.stations["a"].order(Replan())
    cluster.run(0.3)
    assert cluster.status("c").negotiation.stage == "working"
    cluster.stations["c"].crash()
    cluster.run(40)
    assert cluster.plan("a").run == cluster.plan("b").run != old and cluster.rungs() == {"a": "agreed", "b": "held"}
    cluster.stations["c"].boot()
    cluster.agree(20)


def test_a_peer_that_restarts_in_mid_run_does_not_enter_it_half_way(cluster):
    cluster.stations["a"].order(Replan())
    cluster.run(0.3)
    run, station = cluster.status("c").negotiation.run, cluster.stations["c"]
    station.boot()
    station.cycle(station.read())
    assert cluster.agree(10).plan("c").run != run
    assert sum(event.text.startswith(f"Run {run} (") for event in cluster.logs["c"].events) == 1


def test_a_quick_restart_keeps_the_agreed_plan(cluster):
    run = cluster.plan("b").run
    cluster.stations["b"].boot()
    cluster.run(60)
    assert cluster.agreed() and cluster.plan("b").run == run


def test_a_controller_whose_peers_never_come_plans_by_itself_within_seconds():
    cluster = Cluster()
    cluster.stations["b"].crash()
    cluster.run(6)
    assert cluster.rungs() == {"a": "agreed", "c": "alone"}


def test_when_one_islands_solver_fails_the_others_plan_by_themselves_and_it_is_handed_back():
    cluster = Cluster()
    cluster.stations["c"].on_job.append(break_solver)
    cluster.run(30)
    assert cluster.rungs() == {"a": "alone", "b": "alone", "c": "safe"}
    assert "the solver broke" in cluster.alarms("c")["planning"] and "no_plan" in cluster.alarms("c")
    assert "planning" in cluster.alarms("a") and all(c.release for c in cluster.logs["c"].commands.values())
    cluster.stations["c"].on_job.clear()
    cluster.agree(60)


def test_an_island_gets_to_plan_around_a_trip_although_the_clusters_runs_keep_timing_out():
    cluster = Cluster(run_timeout_s=20.0).agree()
    cluster.stations["b"].solve_s = 4.0
    cluster.plant.trip("b", "diesel")
    cluster.run(45)
    assert cluster.rungs()["b"] == "held" and not any(cluster.plan("b").plan.assets["diesel"].power_kw)


def test_a_failed_rolling_run_leaves_the_agreed_plan_in_force_until_it_ends():
    cluster = Cluster(horizon_hours=2.0, cycle_s=300.0, heartbeat_s=100.0, peer_timeout_s=300.0).agree()
    cluster.stations["c"].on_job.append(break_solver)
    cluster.run(7100)
    assert cluster.rungs() == ALL_AGREED
    cluster.run(500)
    assert cluster.rungs() == {"a": "alone", "b": "alone", "c": "safe"}


@pytest.mark.parametrize("retained", [True, False])
def test_old_messages_that_greet_a_restarted_controller_are_ignored(cluster, retained):
    old = [publication for publication in cluster.network.past if "/b/to/c/" in publication.topic]
    cluster.network.cut("b", "c", 1000)
    station = cluster.stations["c"]
    station.boot()
    station.cycle(station.read())
    for topic, payload in old:
        station.receive(topic, payload, retained)
    assert cluster.link("c", "b").health == "waiting" and cluster.status("c").negotiation is None


def test_replayed_messages_neither_start_a_run_nor_keep_a_dead_peer_alive(cluster):
    old = list(cluster.network.past)
    cluster.stations["b"].crash()
    for _ in range(4):
        for publication in old:
            cluster.network.inject(publication)
        cluster.run(10)
    assert cluster.link("c", "b").health == "lost" and len(cluster.logs["c"].plans) == 2


def altered(cluster, change):
    beat = next(p for p in cluster.network.past if p.topic.endswith("b/to/c/link") and b"call" in p.payload)
    table = msgspec.msgpack.decode(beat.payload)
    change(table)
    return Publication(beat.topic, msgspec.msgpack.encode(table))


@pytest.mark.parametrize(
    "change, words",
    [({"version": 99, "stance": 0}, "protocol version 99"), ({"cluster": "0123abcd"}, "another cluster file")],
)
def test_a_peer_with_another_version_or_cluster_file_is_refused_with_the_reason(cluster, change, words):
    cluster.network.cut("b", "c", 1000)
    for _ in range(5):
        cluster.network.inject(altered(cluster, lambda table: table.update(change)))
        cluster.run(10)
    assert words in cluster.alarms("c")["peer_refused:b"] and cluster.rungs()["c"] == "held"


def test_a_peer_whose_clock_is_far_out_is_not_planned_with(cluster):
    cluster.stations["c"].clock_error_s = 600
    cluster.run(30)
    assert cluster.alarms("b")["peer_clock:c"].endswith("its clock is 10 min ahead.") and cluster.rungs()["b"] == "held"


def test_bad_messages_are_refused_with_the_reason_and_change_nothing(cluster):
    run = cluster.plan("c").run
    bad = [
        (altered(cluster, lambda t: t["stance"]["call"]["steps"].update(count=10**9)), "not a heartbeat"),
        (altered(cluster, lambda t: t["stance"]["call"]["steps"].update(step_minutes=7)), "do not fit this cluster"),
        (altered(cluster, lambda t: t.update(boot="line\nbreak")), "not a heartbeat"),
        (Publication("skerry/test/b/to/c/link", b""), "not a heartbeat"),
        (Publication("skerry/test/b/to/c/link", bytes(10**6)), "1000000 bytes"),
        (Publication("skerry/test/b/to/c/run", b"\x01\xc1"), "malformed"),
        (Publication("skerry/test/a/to/c/run", b""), "no neighbour of c"),
    ]
    for publication, words in bad:
        cluster.network.inject(publication)
        cluster.run(10)
        assert words in cluster.alarms("c")["messages"]
    assert cluster.agreed() and cluster.plan("c").run == run and cluster.status("c").refused_messages == len(bad)


def test_a_number_that_is_not_finite_never_reaches_a_plan(cluster):
    def spoil(between, payload):
        message = messages.decode(payload) if between == ("b", "c", "run") else None
        if isinstance(message, messages.Answer):
            poisoned = msgspec.structs.replace(message, prices=b"\xff" * len(message.prices))
            cluster.network.inject(Publication("skerry/test/b/to/c/run", messages.encode(poisoned)))
        return True

    cluster.network.taps.append(spoil)
    price = cluster.plan("c").plan.price
    cluster.stations["c"].order(Replan())
    assert cluster.agree().plan("c").plan.price == pytest.approx(price, rel=0.01)


def test_heartbeats_hold_no_quantity_and_no_name_of_an_asset(cluster):
    cluster.plant.trip("c", "diesel")
    cluster.run(30)

    def leaves(value):
        items = value.values() if isinstance(value, dict) else value
        return [leaf for item in items for leaf in leaves(item)] if isinstance(value, dict | list) else [value]

    beats = [payload for topic, payload in cluster.network.past if topic.endswith("/link")]
    assert any(b"plant changed" in payload for payload in beats) and not any(b"diesel" in payload for payload in beats)
    assert not any(isinstance(leaf, float) for payload in beats for leaf in leaves(msgspec.msgpack.decode(payload)))


def test_each_message_is_on_a_topic_that_only_its_sender_may_write_and_only_its_recipient_may_read(cluster):
    def allowed(patterns_of, topic):
        patterns = {name: patterns_of("test", station.site.nodes) for name, station in cluster.stations.items()}
        return [name for name in patterns if any(topic_matches_sub(pattern, topic) for pattern in patterns[name])]

    for name, log in cluster.logs.items():
        for topic in {publication.topic for publication in log.publications}:
            assert allowed(topics.writable, topic) == [name]
            assert allowed(topics.readable, topic) == [topics.parse("test", topic).recipient]


def test_a_flood_of_requests_cannot_fill_the_link_with_runs(cluster):
    for second in range(0, 120, 2):
        payload = f'{{"start":"2025-06-17T12:00:00Z","values":[{100 + second}]}}'.encode()
        cluster.stations["c"].receive("skerry/test/c/forecast/town", payload)
        cluster.run(2)
    assert len(cluster.logs["c"].plans) <= 15
    assert cluster.agree().plan("c").plan.assets["town"].forecast_kw[0] == 218
