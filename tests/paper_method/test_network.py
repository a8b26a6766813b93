import heapq
import random
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from msgspec import structs
from scipy import optimize

from edge_runtime.coordination.agent import Agent
from edge_runtime.coordination.messages import BoundaryUp, decode, encode, pack, unpack
from edge_runtime.coordination.outcome import Agreed, Failed
from edge_runtime.paper_method.agent import PublishedAgent
from edge_runtime.paper_method.cone import project
from edge_runtime.paper_method.method import Method
from edge_runtime.whole_cluster.in_process import negotiate
from edge_runtime.whole_cluster.power_flow import power_flow
from edge_runtime.whole_cluster.strategies import plan_with
from skerry.errors import InputError
from tests.study.cases import shared_case, two_islands
from tests.whole_cluster.build import agent_inputs_of, diesel, gave_way, line, load, pv


def negotiated(agents_inputs, overhear=None, **method):
    return negotiate(agents_inputs, overhear, lambda agent_inputs: PublishedAgent(agent_inputs, Method(**method)))


def upper_layer(agreed):
    """P, Q, l and v at a node, in the first step."""
    return agreed.warm.arrays["global"][:4, 0]


def test_the_defaults_are_the_papers():
    assert Method() == Method(rho=1.0, tolerance=0.001, max_iterations=500, may_break_limits=False)


@pytest.mark.parametrize("weight", [0.5, 2.0])
def test_the_global_step_is_the_projection_that_a_general_solver_finds(weight):
    points, band = np.random.default_rng(1).normal([0, 0, 0.5, 1], [1, 1, 1, 0.2], (30, 4)), (0.81, 1.21)
    points[0, :3], points[1] = (0, 0, -1), (0.1, 0.1, 1, 1)
    for point, found in zip(points, project(points.T, weight, band).T, strict=True):
        best = optimize.minimize(
            lambda z, point=point: ((z - point) ** 2 * [1, 1, 1, weight]).sum(),
            [0, 0, 1, 1],
            bounds=[(None, None)] * 3 + [band],
            constraints={"type": "ineq", "fun": lambda z: z[2] - (z[0] ** 2 + z[1] ** 2) / z[3]},
            tol=1e-13,
        )
        assert found == pytest.approx(best.x, abs=1e-5)


def test_the_upper_layer_converges_to_the_ac_power_flow():
    islands = {"a": {"town": load(500, power_factor=0.9)}, "b": {"pv": pv(300)}, "c": {"town": load(400)}}
    lines = [line("mainland", "a", 5, 3, capacitance_uf=2), line("a", "b", 4, 2), line("a", "c", 6, 2)]
    agents_inputs = agent_inputs_of(islands, lines, steps=1, buy=1.0)
    agreed = negotiated(agents_inputs, tolerance=1e-5, max_iterations=3000).agreed
    demand = {"a": 500 + 242.16j, "b": -300 + 0j, "c": 400 + 0j}
    truth = power_flow(agents_inputs[0].cluster, {name: np.array([kva]) for name, kva in demand.items()})
    for name in "abc":
        active, reactive, _, voltage = upper_layer(agreed[name])
        assert active + 1j * reactive == pytest.approx(truth.arriving_kva[name][0], abs=0.1)
        assert voltage**0.5 == pytest.approx(truth.voltage_pu[name][0], abs=1e-4)


@pytest.mark.slow
def test_baran_and_wus_feeder_has_its_known_loss_voltage_and_prices(shared):
    agents_inputs, expected = shared_case(shared, "baran-wu-33")
    hour, tie = replace(agents_inputs[0].horizon, steps=1), agents_inputs[0].tie
    tie = replace(tie, **{key: values[:1] for key, values in vars(tie).items() if key not in ("kind", "peak")})
    agents_inputs = [
        replace(
            agent_inputs,
            horizon=hour,
            tie=agent_inputs.tie and tie,
            inputs=agent_inputs.inputs
            and replace(
                agent_inputs.inputs,
                horizon=hour,
                forecast_kw={n: v[:1] for n, v in agent_inputs.inputs.forecast_kw.items()},
            ),
        )
        for agent_inputs in agents_inputs
    ]
    agreed = negotiated(agents_inputs, tolerance=1e-4, max_iterations=5000).agreed
    assert max(agreed["bus-1"].residuals[-1]) < 1e-4
    nodes = agents_inputs[0].cluster.nodes
    loss_kw = sum(upper_layer(agreed[n])[2] * nodes[n].line.resistance_ohm for n in list(nodes)[1:]) / 12.66**2 / 1000
    assert loss_kw == pytest.approx(202.68, abs=1)
    assert upper_layer(agreed["bus-18"])[3] ** 0.5 == pytest.approx(0.9131, abs=3e-4)
    assert agreed["bus-1"].plan.upstream.power_kw[0] == pytest.approx(3715 + 202.68, abs=0.02)
    # The recursion leaves out what a load does to voltages and reactive flows: a small part of the 15% at bus 18.
    for name, prices in expected["prices"].items():
        assert agreed[name].plan.price[0] == pytest.approx(prices[0], rel=0.01)


@pytest.mark.parametrize(("demand_kw", "tariff"), [(500, 1.0), (-500, 0.3), (500, -0.2)])
def test_the_price_is_the_tariff_in_force_times_the_marginal_loss(demand_kw, tariff):
    assets = {"town": load(demand_kw)} if demand_kw > 0 else {"pv": pv(-demand_kw)}
    buy, sell = (tariff, tariff - 0.5) if demand_kw > 0 else (1.0, tariff)
    agents_inputs = agent_inputs_of({"isle": assets}, [line("mainland", "isle", 5, 0)], steps=1, buy=buy, sell=sell)
    voltage_pu = power_flow(agents_inputs[0].cluster, {"isle": np.array([demand_kw + 0j])}).voltage_pu["isle"][0]
    expected = tariff * (1 + 2 * 5e-5 * demand_kw / voltage_pu**2)
    assert negotiated(agents_inputs, max_iterations=2000).agreed["isle"].plan.price[0] == pytest.approx(
        expected, rel=1e-3
    )


def test_it_stops_at_the_limit_and_says_so():
    agents_inputs = agent_inputs_of({"isle": {"town": load(1500)}}, [line("mainland", "isle", 8, 1)], steps=1, buy=1.0)
    plan = plan_with("published", agents_inputs)  # the forecast alone takes the voltage out of its band
    assert plan.rounds == 500
    assert "limit of 500 iterations" in plan.notes[0]
    assert ("voltage", "isle") in gave_way(plan)


def test_a_broken_limit_is_named_in_the_plan():
    plan = plan_with("published", two_islands(max_current_a=10))
    assert gave_way(plan) == {("cable", "far")}
    assert any("must not be written to devices" in note for note in plan.notes)
    assert not plan_with("published", two_islands(max_current_a=30)).gave_way


def test_by_default_no_node_gets_a_plan_that_breaks_a_limit():
    outcomes = negotiate(two_islands(max_current_a=10), None, PublishedAgent).outcomes.values()
    assert all(isinstance(outcome, Failed) and "far: cable missed" in outcome.reason for outcome in outcomes)


def test_off_grid_it_is_refused_with_the_reason():
    agents_inputs = agent_inputs_of({"isle": {"town": load(10), "diesel": diesel(20)}})
    with pytest.raises(InputError, match=r"no \[grid\]"):
        plan_with("published", agents_inputs)
    assert "there is no grid" in negotiated(agents_inputs).outcomes["isle"].reason


def test_nothing_said_before_the_price_depends_on_a_cost_or_a_rating():
    def said(engine):
        heard, islands = [], {"isle": {"town": load(300), "diesel": engine}}
        negotiated(agent_inputs_of(islands, [line("mainland", "isle", 5, 2)], steps=1, buy=1.0), heard.append)
        return [envelope for envelope in heard if type(envelope.message).__name__ not in ("Draw", "Level")]

    assert len(said(diesel(100, 0.5))) > 20
    assert said(diesel(100, 0.5)) == said(diesel(250, 2.0))


def test_lost_repeated_late_and_spoilt_messages_change_no_plan():
    agents_inputs, rng, order, queue = two_islands(), random.Random(3), count(), []
    agents, now_s = {agent_inputs.node: PublishedAgent(agent_inputs) for agent_inputs in agents_inputs}, 0.0

    def post(envelopes):
        for envelope in envelopes:
            copies = [envelope.message] * rng.choices((0, 1, 2), (2, 7, 1))[0]
            if isinstance(envelope.message, BoundaryUp) and rng.random() < 0.1:
                values = unpack(envelope.message.values, 4, 2)
                copies.append(structs.replace(envelope.message, values=pack(rng.choice([values[:3], values * np.nan]))))
            for message in copies:
                heapq.heappush(queue, (now_s + rng.uniform(0, 0.3), next(order), envelope, encode(message)))

    for agent in agents.values():
        post(agent.start(now_s))
    while not all(agent.outcome for agent in agents.values()):
        due = min(agents.values(), key=lambda agent: agent.deadline_s)
        if queue and queue[0][0] < due.deadline_s:
            now_s, _, envelope, payload = heapq.heappop(queue)
            post(agents[envelope.recipient].receive(envelope.sender, decode(payload), now_s))
        else:
            now_s = due.deadline_s
            post(due.tick(now_s))
    assert agents["near"].refusal
    assert {name: agent.outcome.plan for name, agent in agents.items()} == {
        name: agreed.plan for name, agreed in negotiated(agents_inputs).agreed.items()
    }


def test_agents_of_the_two_methods_never_agree_with_each_other():
    negotiation = negotiate(
        two_islands(),
        None,
        lambda agent_inputs: (Agent if agent_inputs.node == "far" else PublishedAgent)(agent_inputs),
    )
    assert not any(isinstance(outcome, Agreed) for outcome in negotiation.outcomes.values())


def test_a_start_from_its_own_answer_needs_few_iterations_and_anothers_is_passed_over():
    agents_inputs = two_islands()
    cold, default = negotiated(agents_inputs), negotiate(agents_inputs)
    assert negotiated([replace(b, warm=cold.agreed[b.node].warm) for b in agents_inputs]).rounds < cold.rounds / 4
    assert negotiated([replace(b, warm=default.agreed[b.node].warm) for b in agents_inputs]).rounds == cold.rounds
