import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from edge_runtime.dispatch.inputs import AssetState, Authority
from edge_runtime.whole_cluster.cluster_plan import check_network, flows_of
from edge_runtime.whole_cluster.power_flow import VoltageCollapse, power_flow
from edge_runtime.whole_cluster.settlement import GRID
from skerry.errors import SkerryError
from tests.whole_cluster.build import (
    agent_inputs_of,
    battery,
    diesel,
    gave_way,
    line,
    load,
    plan_briefs,
    plan_cluster,
    pv,
)

AMPS_A_KW = 1 / (3**0.5 * 10)


def parts_of(node):
    return {name: values[0] for name, values in zip(node.price_parts.__struct_fields__, parts(node), strict=True)}


def parts(node):
    return [getattr(node.price_parts, name) for name in node.price_parts.__struct_fields__]


def test_a_resistive_line_has_the_textbook_voltage_loss_and_price():
    plan = plan_cluster({"isle": {"town": load(1000)}}, [line("main", "isle", 4)], steps=1, buy=1)
    voltage = (1 + np.sqrt(1 - 4 * 0.04)) / 2  # V (1 - V) = R P, per unit
    assert plan.nodes["isle"].voltage_pu == approx([voltage], abs=1e-5)
    assert plan.total_cost == approx(1000 / voltage, rel=1e-4)
    expected = {"energy": 1, "loss": 1 / (2 * voltage - 1) - 1, "congestion": 0, "voltage": 0}
    assert parts_of(plan.nodes["isle"]) == approx(expected, abs=2e-3)


def test_a_full_cable_parts_the_prices_and_the_gap_is_congestion():
    islands = {"isle": {"town": load(1000), "engine": diesel(900, 3)}}
    plan = plan_cluster(islands, [line("main", "isle", max_current_a=400 * AMPS_A_KW)], steps=1, buy=1)
    assert plan.nodes["isle"].import_kw == approx([400], rel=4e-3)
    assert parts_of(plan.nodes["isle"]) == approx({"energy": 1, "loss": 0, "congestion": 2, "voltage": 0}, abs=0.01)
    assert plan.settlement.network_surplus == approx(800, rel=0.01)


def test_a_voltage_floor_limits_the_import_and_shows_in_the_price_of_every_node_on_the_way():
    islands = {"isle": {"town": load(1000), "engine": diesel(900, 3)}}
    lines = [line("main", "junction", 5), line("junction", "isle", 5)]
    plan = plan_cluster(islands, lines, steps=1, buy=1, network={"min_voltage_pu": 0.95})
    assert plan.nodes["isle"].import_kw == approx([0.95 * 0.05 / 1e-4], rel=0.01)
    expected = {"energy": 1, "loss": 1 / 0.9 - 1, "congestion": 0, "voltage": 3 - 1 / 0.9}
    assert parts_of(plan.nodes["isle"]) == approx(expected, abs=0.02)
    assert parts_of(plan.nodes["junction"])["voltage"] == approx(expected["voltage"] / 2, rel=0.1)
    for node in plan.nodes.values():
        assert np.sum(parts(node), axis=0) == approx(node.price, abs=1e-8)


def test_cable_charging_is_absorbed_off_grid():
    islands = {"a": {"battery": battery(100, 100, max_reactive_kvar=100)}, "b": {"town": load(10), "pv": pv(20)}}
    plan = plan_cluster(islands, [line("a", "b", 0.1, 0.1, capacitance_uf=2)], steps=1)
    assert plan.nodes["a"].assets["battery"].reactive_kvar == approx([-2 * np.pi * 50 * 2e-6 * 1e8 / 1000], rel=3e-3)


def test_the_grids_caps_hold():
    islands = {"isle": {"town": load([500, 0]), "pv": pv([0, 500]), "engine": diesel(500, 3)}}
    plan = plan_cluster(islands, steps=2, buy=1, sell=0.5, grid={"max_import_kw": 200, "max_export_kw": 100})
    assert plan.nodes["isle"].upstream.power_kw == approx([200, -100], abs=0.7)
    assert plan.nodes["isle"].price == approx([3, 0], abs=0.01)


def test_a_cable_that_must_be_overloaded_is_overloaded_least_and_named():
    islands = {"isle": {"town": load(100), "pv": pv(300), "engine": diesel(900, min_kw=600, must_run=True)}}
    plan = plan_cluster(islands, [line("main", "isle", 0.1, max_current_a=400 * AMPS_A_KW)], buy=2, sell=1.5)
    assert plan.nodes["isle"].import_kw == approx([-500] * 4, abs=1)
    assert [(c.limit, c.subject, c.worst) for c in plan.gave_way] == [("cable", "isle", approx(25, abs=0.5))]


def test_a_voltage_band_that_cannot_be_met_is_named_and_blacks_nobody_out():
    network = {"root_voltage_pu": 0.96, "min_voltage_pu": 0.97}
    plan = plan_cluster({"isle": {"town": load(500)}}, [line("main", "isle", 2, 1)], buy=1, network=network)
    assert gave_way(plan) == {("voltage", "isle"), ("voltage", "main")}
    assert plan.nodes["isle"].import_kw == approx([500] * 4, abs=0.5)


def test_an_off_grid_surplus_with_nowhere_to_go_is_named():
    held = {"engine": AssetState(authority=Authority.START_STOP)}
    assets = {"town": load([50, 70]), "engine": diesel(100, base_load_kw=70, must_run=True)}
    plan = plan_cluster({"isle": assets}, steps=2, states=held)
    assert [(c.limit, c.steps, c.worst) for c in plan.gave_way] == [("balance", [0], approx(20, abs=0.2))]


def test_a_load_beyond_any_voltage_is_shed_to_the_band():
    plan = plan_cluster({"isle": {"town": load(9000)}}, [line("main", "isle", 10)], steps=1, buy=1)
    assert plan.nodes["isle"].import_kw == approx([900], rel=0.01)
    assert gave_way(plan) == {("load", "isle/town")}


def trading(**options):
    islands = {"sunny": {"pv": pv([300, 40])}, "a": {"town": load(50)}, "b": {"town": load(150)}}
    lines = [line("main", name, options.pop("ohm", 0)) for name in islands]
    return plan_cluster(islands, lines, steps=2, buy=1.4, sell=0.35, **options)


def test_the_fixed_rule_prices_trade_between_islands_and_leaves_the_rest_to_the_tariff():
    settlement = trading(settlement={"rule": "fixed", "price_per_kwh": 1.0}).settlement
    payments = {name: account.payment for name, account in settlement.accounts.items()}
    assert payments == approx({"sunny": -240 - 100 * 0.35, "a": 60 + 40 * 1.4, "b": 180 + 120 * 1.4}, rel=1e-3)
    trades = {(trade.seller, trade.buyer): trade.energy_kwh for trade in settlement.trades}
    # In the first hour a third of what is sold goes to the grid; in the second a fifth of what is bought is local.
    expected = {("sunny", "a"): 60, ("sunny", "b"): 180, ("sunny", GRID): 100, (GRID, "a"): 40, (GRID, "b"): 120}
    assert trades == approx(expected, rel=1e-3)
    assert settlement.network_surplus == approx(0, abs=0.01)


def test_at_nodal_prices_the_surplus_is_the_rent_of_the_losses():
    plan = trading(ohm=5)
    loss_kw = np.array(plan.nodes["main"].upstream.power_kw) - np.sum(
        [n.import_kw for n in plan.nodes.values()], axis=0
    )
    # Marginal losses are twice the mean, so the network keeps about what the losses cost.
    assert plan.settlement.network_surplus == approx(loss_kw @ plan.nodes["main"].price, rel=0.06)
    assert plan.settlement.grid_bill == approx(plan.total_cost)


def test_the_network_check_refuses_a_plan_whose_flows_are_not_its_imports():
    agents_inputs = agent_inputs_of({"isle": {"town": load(1000)}}, [line("main", "isle", 4)], steps=1, buy=1)
    nodes, cluster = plan_briefs(agents_inputs).nodes, agents_inputs[0].cluster
    assert flows_of(cluster, nodes).current_a["isle"] == approx(
        [1000 * AMPS_A_KW / nodes["isle"].voltage_pu[0]], rel=1e-4
    )
    with pytest.raises(SkerryError, match="failed its check"):
        check_network(cluster, nodes | {"isle": replace(nodes["isle"], import_kw=[990])})
    with pytest.raises(VoltageCollapse):
        power_flow(cluster, {"isle": np.array([7000 + 0j])})


def test_an_island_with_no_reactive_source_described_keeps_its_lights_on_when_cut_off():
    islands = {"a": {"engine": diesel(200)}, "b": {"town": load(80, power_factor=0.8)}}
    plan = plan_cluster(islands, [line("a", "b", 1, 1)], steps=1)
    assert plan.nodes["b"].import_kw == approx([80], abs=0.05)
    assert [(c.limit, c.worst) for c in plan.gave_way] == [("reactive_balance", approx(60.1, abs=0.1))]
