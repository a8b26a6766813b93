"""The protocol: what it discloses, and what it survives."""

import builtins
import heapq
import io
import random
from dataclasses import replace
from datetime import date
from itertools import count

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

from edge_runtime.config.folder import load_folder
from edge_runtime.coordination.agent import Agent
from edge_runtime.coordination.agent_inputs import Tie
from edge_runtime.coordination.messages import BadMessage, Bid, Hello, Terms, decode, encode
from edge_runtime.coordination.outcome import Agreed, Failed, Flow
from edge_runtime.series.horizon import Horizon
from edge_runtime.whole_cluster.in_process import briefs_for, negotiate
from edge_runtime.whole_cluster.variations import an_hour_later
from skerry.bundled import bundled
from tests.whole_cluster.build import agent_inputs_of, battery, diesel, line, load

SECRETS = {"cost": 0.8137, "rated": 173.31, "min": 41.77, "start": 19.19, "shed": 7.713, "size": 391.7, "wear": 0.0731}


def small(**changes):
    s = SECRETS | changes
    far = {
        "town": load([90, 140, 120], s["shed"]),
        "engine": diesel(s["rated"], s["cost"], min_kw=s["min"], start_cost=s["start"]),
        "battery": battery(57.3, s["size"], discharge_cost_per_kwh=s["wear"]),
    }
    lines = [line("main", "near", 2, 1), line("near", "far", 3, 1)]
    return agent_inputs_of({"near": {"town": load(60)}, "far": far}, lines, steps=3, buy=[0.5, 1.3, 1.1], sell=0.3)


def overheard(agents_inputs):
    said = []
    negotiate(agents_inputs, said.append)
    return said


def example():
    folder = load_folder(bundled("examples") / "three-islands")
    return briefs_for(folder, Horizon.of_day(date(2025, 6, 17), folder.cluster.zone, 60))


def numbers_in(message):
    for value in structs.astuple(message):
        if isinstance(value, bytes):
            yield from np.frombuffer(value, "<f4")
        elif not isinstance(value, str):
            yield from np.ravel(value)


def test_no_message_holds_a_cost_or_a_device_limit():
    numbers = np.abs([number for envelope in overheard(small()) for number in numbers_in(envelope.message)])
    assert len(numbers) > 1000
    assert [name for name, secret in SECRETS.items() if np.isclose(numbers, secret, rtol=2e-6).any()] == []


def test_the_opening_is_the_same_whatever_the_costs_and_limits():
    def opening(agents_inputs):
        return [e for e in overheard(agents_inputs) if isinstance(e.message, Hello | Terms)]

    assert opening(small()) == opening(small(**{name: value * 3 for name, value in SECRETS.items()}))


def test_the_slopes_of_a_first_bid_are_penalties_and_line_data_only():
    def slopes(agents_inputs):
        bid = next(e.message for e in overheard(agents_inputs) if isinstance(e.message, Bid) and e.sender == "far")
        return np.frombuffer(bid.curve, "<f4").reshape(-1, 9)[:, :6].tolist()

    assert slopes(small()) == slopes(small(**{name: value * 3 for name, value in SECRETS.items()}))


def test_an_agent_needs_no_other_islands_file_and_no_file_at_all_once_briefed(tmp_path, monkeypatch):
    whole, source = example(), bundled("examples") / "three-islands"
    apart = [whole[0]]
    for agent_inputs in whole[1:]:
        (tmp_path / agent_inputs.node / "islands").mkdir(parents=True)
        for name in ("cluster.toml", f"islands/{agent_inputs.node}.toml"):
            (tmp_path / agent_inputs.node / name).write_bytes((source / name).read_bytes())
        apart += [
            b
            for b in briefs_for(load_folder(tmp_path / agent_inputs.node), agent_inputs.horizon)
            if b.node == agent_inputs.node
        ]
    expected = negotiate(whole).agreed
    with monkeypatch.context() as sealed:
        sealed.setattr(builtins, "open", None)
        sealed.setattr(io, "open", None)
        agreed = negotiate(apart).agreed
    assert {name: a.plan for name, a in agreed.items()} == {name: a.plan for name, a in expected.items()}


def test_messages_go_only_between_neighbours():
    pairs = {frozenset((e.sender, e.recipient)) for e in overheard(small())}
    assert pairs == {frozenset(("main", "near")), frozenset(("near", "far"))}


def run_over(agents_inputs, deliver):
    """`deliver(envelope)` gives (delay, message) pairs. Returns the agents once nothing more is due."""
    agents, queue, order, now = (
        {agent_inputs.node: Agent(agent_inputs) for agent_inputs in agents_inputs},
        [],
        count(),
        0.0,
    )

    def post(envelopes):
        for envelope in envelopes:
            for delay_s, message in deliver(envelope):
                heapq.heappush(queue, (now + delay_s, next(order), envelope, message))

    for agent in agents.values():
        post(agent.start(now))
    while (due := min(agents.values(), key=lambda a: a.deadline_s)).deadline_s < np.inf or queue:
        if queue and queue[0][0] <= due.deadline_s:
            now, _, envelope, message = heapq.heappop(queue)
            post(agents[envelope.recipient].receive(envelope.sender, message, now))
        else:
            now = due.deadline_s
            post(due.tick(now))
    return agents


@pytest.mark.parametrize("seed", range(3))
def test_lost_repeated_and_reordered_messages_change_nothing_in_the_plan(seed):
    rng = random.Random(seed)
    agents = run_over(small(), lambda e: [(rng.expovariate(4), e.message) for _ in range(rng.choice([0, 1, 1, 1, 2]))])
    assert {n: a.outcome.plan for n, a in agents.items()} == {n: a.plan for n, a in negotiate(small()).agreed.items()}


def test_spoilt_and_foreign_messages_are_refused_and_change_nothing():
    def with_forgeries(envelope):
        message, forged = envelope.message, [structs.replace(envelope.message, run="older")]
        if isinstance(message, Bid):
            not_finite = np.full(27, np.nan, "<f4").tobytes()
            forged += [structs.replace(message, curve=curve) for curve in (b"\0" * 8, not_finite)]
            forged += [
                Hello(message.run, message.sweep, 1, 1, (), False),
                structs.replace(message, sweep=message.sweep + 2),
            ]
        return [(0.001, m) for m in forged] + [(0.002, message)]

    agents = run_over(small(), with_forgeries)
    assert agents["far"].outcome.plan == negotiate(small()).agreed["far"].plan
    assert "a message from far was refused" in agents["near"].refusal


def test_a_silent_neighbour_fails_the_run_everywhere_and_is_named():
    agents = run_over(small(), lambda e: [] if e.sender == "far" and e.message.sweep > 3 else [(0.01, e.message)])
    assert all(isinstance(agent.outcome, Failed) for agent in agents.values())
    assert any(agent.outcome.silent for agent in agents.values())
    assert "heard nothing usable from" in agents["main"].outcome.reason


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "empty"),
        (b"\x02" + encode(Hello("r", 0, 1, 1, (), False))[1:], "protocol version 2"),
        (b"\x01" * 300_000, "300000 bytes"),
        (encode(Hello("r", 0, float("nan"), 1, (), False)), "malformed"),
        (encode(Hello("r", 0, 1, 1, (), False))[:-2], "malformed"),
    ],
    ids=range(5),
)
def test_a_bad_payload_is_refused_with_its_reason(payload, reason):
    with pytest.raises(BadMessage, match=reason):
        decode(payload)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(1, 40), st.binary(min_size=1, max_size=8))
def test_a_damaged_payload_is_a_message_or_refused(place, noise):
    payload = encode(Terms("run", 0, 1.0, 64.0, 2, 1, (0,), b"\0" * 12))
    try:
        assert isinstance(decode(payload[:place] + noise + payload[place + len(noise) :]), msgspec.Struct)
    except BadMessage as refusal:
        assert "malformed" in str(refusal)


def test_the_wire_form_of_version_1_stays_readable_with_fields_appended():
    released = bytes.fromhex("019701a17200cb40500000000000000191cb4050000000000000c3")
    assert decode(released) == Hello("r", 0, 64.0, 1, (64.0,), True)
    today = encode(decode(released))
    assert decode(bytes([1, today[1] + 1]) + today[2:] + b"\xc3") == decode(released)


def test_both_sides_of_a_lost_link_keep_to_the_held_exchange():
    main, near, far = small()
    held = Flow(power_kw=[20.0, -10.0, 0.0], reactive_kvar=[0.0] * 3)
    upper = negotiate([main, replace(near, children=(), held={"far": held})]).agreed
    lower = negotiate([replace(far, tie=Tie.held(np.array(held.power_kw), np.ones(3)))]).agreed
    assert upper["near"].plan.upstream.power_kw == pytest.approx([80, 50, 60], abs=0.05)
    assert lower["far"].plan.import_kw == pytest.approx(held.power_kw, abs=0.2)


def test_a_warm_start_takes_fewer_rounds_to_the_same_cost():
    cold = negotiate(example())
    later = an_hour_later(example(), cold.agreed, 0.05, seed=1)
    warm, afresh = negotiate(later), negotiate([replace(agent_inputs, warm=None) for agent_inputs in later])
    costs = [sum(a.plan.cost + a.plan.grid_cost for a in run.agreed.values()) for run in (warm, afresh)]
    assert costs[0] == pytest.approx(costs[1], rel=3e-4)
    assert warm.rounds < afresh.rounds


def test_a_warm_start_from_another_shape_of_cluster_still_converges():
    agents_inputs = small()
    agreed = negotiate(agents_inputs).agreed
    alone = replace(
        agents_inputs[2], tie=Tie.islanded(agents_inputs[2].cluster, agents_inputs[2].horizon), warm=agreed["far"].warm
    )
    outcome = negotiate([alone]).outcomes["far"]
    assert isinstance(outcome, Agreed)
    assert outcome.plan.import_kw == pytest.approx([0] * 3, abs=0.2)
