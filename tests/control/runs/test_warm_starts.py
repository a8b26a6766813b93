from dataclasses import replace

import pytest

from edge_runtime.control.operator.orders import Replan
from edge_runtime.coordination.outcome import Failed
from edge_runtime.whole_cluster.in_process import negotiate
from tests.control.rig import Cluster
from tests.control.runs.test_forecasts import message
from tests.whole_cluster.build import agent_inputs_of, battery, diesel, line, load

ISLANDS = {name: {"town": load([80, 120, 60, 100]), "battery": battery(50, 100), "a": diesel(90)} for name in "ab"}
LINES = [line("mainland", "a", 1, 1), line("a", "b", 1, 1)]


def negotiated(buy, warm=None, **leader):
    nodes = agent_inputs_of(ISLANDS, LINES, buy=buy, sell=min(buy, 0))
    nodes = [replace(node, warm=warm and warm[node.node].warm) for node in nodes]
    return negotiate([replace(nodes[0], **leader), *nodes[1:]]).agreed


def test_no_node_starts_from_the_state_with_which_a_run_failed():
    cluster, starts = Cluster().agree(), {}

    def fail_if_warm(job):
        if job.agent_inputs.node == "c" and job.agent_inputs.warm:
            job.outcome = Failed("the solver choked")

    for station in cluster.stations.values():
        station.on_job.append(lambda job: starts.update({job.agent_inputs.node: job.agent_inputs}))
        station.on_solved.append(fail_if_warm)
    before = cluster.plan("c").run
    cluster.stations["a"].order(Replan())
    assert cluster.run(120, until=lambda: cluster.agreed() and cluster.plan("c").run != before)
    assert [inputs.warm for inputs in starts.values()] == [None] * 4 and starts["mainland"].after_failure


@pytest.mark.parametrize("buy", [-1e9, 1e9, 320])
def test_a_warm_start_from_very_different_prices_is_not_used(buy):
    assert negotiated(0.3, warm=negotiated(buy))["b"].plan == negotiated(0.3)["b"].plan


def test_after_a_failure_the_leader_makes_partners_drop_their_warm_starts():
    def rounds(after_failure):
        return negotiated(0.3, warm=negotiated(0.3), after_failure=after_failure)["b"].rounds

    assert rounds(False) < negotiated(0.3)["b"].rounds <= rounds(True)


def test_a_nonsense_price_that_was_confirmed_stops_ruling_once_it_is_withdrawn():
    cluster, topic = Cluster().agree(), "skerry/test/mainland/forecast/buy_price"
    cluster.stations["a"].receive(topic, message([-1e9] * 30, start="2025-06-17T12:00:00Z", confirmed=True))
    assert cluster.run(120, until=lambda: cluster.agreed() and cluster.status("c").price < -1e8)
    cluster.stations["a"].receive(topic, b"")
    assert cluster.run(60, until=lambda: cluster.agreed() and abs(cluster.status("c").price) < 10)
