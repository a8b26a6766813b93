"""Every island may go to an edge of its band at once."""

from itertools import product

import numpy as np
import pytest

from edge_runtime.whole_cluster.power_flow import power_flow
from tests.whole_cluster.build import agent_inputs_of, battery, diesel, line, load, plan_briefs, pv, transformer


@pytest.mark.parametrize("on_grid", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_at_any_corner_of_the_bands_the_network_keeps_its_limits(seed, on_grid):
    random, names = np.random.default_rng(seed), ["a", "b", "c", "d"]
    islands = {
        name: {
            "town": load(random.uniform(50, 300, 4), power_factor=0.95),
            "pv": pv(random.uniform(0, 400, 4)),
            "store": battery(100, 300, max_reactive_kvar=200),
            "set": diesel(400, random.uniform(1, 2)),
        }
        for name in names
    }
    ends = [("mainland", "a")] * on_grid + [(names[random.integers(n)], names[n]) for n in range(1, 4)]
    lines = [line(*pair, *random.uniform(1, 9, 2).tolist(), max_current_a=random.uniform(20, 70)) for pair in ends]
    tariff = {"buy": 0.8, "sell": 0.2, "grid": {"max_import_kw": 700, "max_export_kw": 300}} if on_grid else {}
    briefs = agent_inputs_of(islands, lines, network={"min_voltage_pu": 0.95, "max_voltage_pu": 1.05}, **tariff)
    cluster, nodes = briefs[0].cluster, plan_briefs(briefs).nodes
    assert max(np.subtract(nodes[n].band.most_kw, nodes[n].band.least_kw).max() for n in names) > 20
    for edges, taker in product(product(["least_kw", "most_kw"], repeat=4), [None] if on_grid else names):
        moves_kw = {
            n: np.subtract(getattr(nodes[n].band, e), nodes[n].import_kw) for n, e in zip(names, edges, strict=True)
        }
        if taker:  # it holds the frequency
            moves_kw[taker] = moves_kw[taker] - sum(moves_kw.values())
        flows = power_flow(
            cluster, {n: moves_kw[n] + nodes[n].import_kw + 1j * np.array(nodes[n].import_kvar) for n in names}
        )
        for name, node in cluster.nodes.items():
            assert (abs(flows.voltage_pu[name] - 1) < 0.0505).all()
            if node.line:
                current_a = abs(flows.arriving_kva[name]) / flows.voltage_pu[name] / (10 * np.sqrt(3))
                assert (current_a < 1.005 * node.line.max_current_a).all()
        assert not on_grid or (abs(flows.slack_kva.real - 200) < 501).all()


@pytest.mark.parametrize("tap_percent", [-8, 8])
def test_the_edge_of_a_band_keeps_a_node_s_own_voltage_limits_beyond_a_tapped_transformer(tap_percent):
    branches = [line("mainland", "quay", 8, 2), transformer("quay", "isle", 10, 0.4, 2000, tap_percent=tap_percent)]
    no_load_pu = 1 / (1 + tap_percent / 100)
    limits = {"min_voltage_pu": no_load_pu - 0.03, "max_voltage_pu": no_load_pu + 0.01}
    briefs = agent_inputs_of({"isle": {"town": load(100)}}, branches, steps=1, buy=1, nodes={"isle": limits})
    band = plan_briefs(briefs).nodes["isle"].band
    flows = power_flow(briefs[0].cluster, {"isle": np.array(band.least_kw + band.most_kw, complex)})
    highest_pu, lowest_pu = flows.voltage_pu["isle"] - no_load_pu
    assert 0.004 < highest_pu < 0.01 and -0.03 < lowest_pu < -0.024
