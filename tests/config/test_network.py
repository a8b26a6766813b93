"""Lines, transformers and voltage levels as a cluster file states them."""

import pytest
import tomli_w
from pytest import approx

from edge_runtime.config.cluster import Cluster
from edge_runtime.config.folder import load_cluster
from skerry.bundled import bundled
from skerry.schema import KeyFault, convert
from tests.whole_cluster.build import cluster_table, line, transformer

PER_KM = {"from": "a", "to": "b", "length_km": 4, "resistance_ohm_per_km": 0.5, "reactance_ohm_per_km": 0.25}
CABLE = line("a", "b", 2, 1)
STEP_DOWN = transformer("a", "b", 10, 0.4, 500)


def cluster_of(*branches, **keys):
    return convert(cluster_table(branches, {"root": "a"}, **keys), Cluster)


def without(table, key):
    return {name: value for name, value in table.items() if name != key}


FAULTS = [
    ([PER_KM | {"resistance_ohm": 2}], {}, "lines[1].resistance_ohm_per_km is given with resistance_ohm"),
    ([without(PER_KM, "length_km")], {}, "lines[1].length_km is missing"),
    ([without(CABLE, "reactance_ohm")], {}, "lines[1].reactance_ohm is missing. Add it, or reactance_ohm_per_km"),
    ([PER_KM | {"capacitance_uf_per_km": 240}], {}, "in microfarads. Did you mean 0.24?"),
    ([CABLE | {"circuits": 0}], {}, "lines[1].circuits is 0, but must be at least 1"),
    ([STEP_DOWN | {"to_kv": 400}], {}, "transformers[1].to_kv is 400, in kilovolts. Did you mean 0.4?"),
    ([STEP_DOWN | {"impedance_percent": 0.045}], {}, "it is a percentage. Did you mean 4.5?"),
    ([STEP_DOWN | {"load_loss_kw": 5500}], {}, "can lose 25 kW at most. Check that the loss is in kW, not W"),
    ([STEP_DOWN | {"no_load_loss_kw": 700}], {}, "transformers[1].no_load_loss_kw is 700, over a tenth"),
    ([STEP_DOWN | {"tap_percent": 102.5}], {}, "tap_percent is 102.5, but must be at most 20"),
    ([STEP_DOWN | {"from_kv": 33}], {}, "transformers[1].from_kv is 33, but network.voltage_kv puts a at 10 kV"),
    ([transformer("a", "b", 0.4, 10, 500)], {}, "Are from_kv and to_kv swapped? from_kv is the winding at a"),
    (
        [STEP_DOWN, line("b", "c"), transformer("d", "c", 3.3, 0.69, 100)],
        {},
        "transformers[2].to_kv is 0.69, but transformers[1].to_kv puts c at 0.4 kV",
    ),
    ([STEP_DOWN, CABLE], {}, "A line joins the same two nodes"),
    ([STEP_DOWN, STEP_DOWN | {"tap_percent": 2.5}], {}, "transformers[2] gives b 0.39024 kV at no load, but"),
    ([STEP_DOWN, transformer("c", "d", 10, 0.4, 50)], {}, "transformers[2] (c to d) is not connected to the root"),
    ([STEP_DOWN, transformer("a", "c", 10, 0.4, 50), line("b", "c")], {}, "closes a loop: a, b, c. Skerry plans"),
    ([line("r", "a"), line("r", "b"), line("b", "c"), line("c", "d"), line("d", "r")], {}, "loop: r, d, c, b. "),
    ([CABLE], {"bb": {"min_voltage_pu": 0.95}}, "nodes.bb is no node of the network. Choose from: a, b."),
    ([CABLE], {"b": {"max_voltage_pu": 0.85}}, "nodes.b.max_voltage_pu leaves a band from 0.9 to 0.85"),
    ([CABLE], {"b": {"voltage_kv": 0.4}}, "nodes.b.voltage_kv is 0.4, but network.voltage_kv puts b at 10 kV"),
    ([STEP_DOWN], {"b": {"voltage_kv": 0.69}}, "to_kv is 0.4, but nodes.b.voltage_kv puts b at 0.69 kV"),
]


@pytest.mark.parametrize(("branches", "nodes", "message"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_in_the_network_is_named_with_its_key(branches, nodes, message):
    with pytest.raises(KeyFault) as fault:
        cluster_of(*branches, nodes=nodes)
    assert message in str(fault.value)


def test_a_level_stated_for_one_node_holds_for_all_that_lines_join_to_it():
    cluster = cluster_of(STEP_DOWN | {"to_kv": 0.433}, line("b", "c"), nodes={"c": {"voltage_kv": 0.4}})
    assert [node.voltage_kv for node in cluster.nodes.values()] == [10, 0.4, 0.4]
    assert cluster.nodes["b"].line.ratio == approx(0.433 / 0.4)


def test_what_a_neighbour_may_draw_is_the_rating_at_the_fed_node_s_lowest_voltage():
    cluster = cluster_of(STEP_DOWN | {"circuits": 2}, nodes={"b": {"min_voltage_pu": 0.95}})
    assert cluster.cable_rating_kw("a", "b") == cluster.cable_rating_kw("b", "a") == approx(950)


def test_a_line_without_impedance_carries_all_of_what_is_beside_it():
    cluster = cluster_of(line("a", "b", max_current_a=50), CABLE | {"max_current_a": 1})
    assert (cluster.nodes["b"].line.max_current_a, cluster.nodes["b"].line.resistance_ohm) == (50, 0)


def test_a_file_with_only_the_first_release_s_keys_keeps_its_fingerprint():
    example = load_cluster(bundled("examples") / "three-islands" / "cluster.toml")
    assert example.cluster.fingerprint == "8fae07d9b64781cd"


def test_the_fingerprint_does_not_depend_on_how_a_network_is_written():
    other = line("b", "a", 3, 3)
    assert cluster_of(PER_KM | {"circuits": 1}, nodes={"b": {}}).fingerprint == cluster_of(CABLE).fingerprint
    assert cluster_of(CABLE, other).fingerprint == cluster_of(other, CABLE).fingerprint


def test_every_electrical_fact_changes_the_fingerprint():
    changes = {"from_kv": 10.5, "to_kv": 0.42, "rated_kva": 630, "impedance_percent": 4, "load_loss_kw": 4}
    changes |= {"no_load_loss_kw": 1, "tap_percent": 2.5, "circuits": 2}
    clusters = [cluster_of(STEP_DOWN | {key: value}) for key, value in changes.items()]
    clusters += [cluster_of(STEP_DOWN), cluster_of(CABLE), cluster_of(CABLE | {"circuits": 2})]
    clusters += [cluster_of(CABLE, line("a", "b", 3, 3)), cluster_of(STEP_DOWN, nodes={"b": {"voltage_kv": 0.38}})]
    clusters += [cluster_of(transformer(*ends, 10, 10, 500, tap_percent=5)) for ends in ("ab", "ba")]
    for key, value in (("min_voltage_pu", 0.95), ("max_voltage_pu", 1.05)):
        clusters += [cluster_of(CABLE, nodes={name: {key: value}}) for name in "ab"]
    assert len({cluster.fingerprint for cluster in clusters}) == len(clusters)


def test_check_shows_levels_and_joint_ratings_and_warns_of_likely_slips(skerry, tmp_path):
    branches = [CABLE, CABLE, transformer("b", "c", 10, 0.4, 500, tap_percent=-5, circuits=2)]
    table = cluster_table(branches, nodes={"c": {"max_voltage_pu": 1.04}}, grid={"buy_price": 1})
    (tmp_path / "islands").mkdir()
    (tmp_path / "islands/c.toml").write_text('[assets.town]\nkind = "load"\npower_kw = 5\n')
    (tmp_path / "cluster.toml").write_text(tomli_w.dumps(table))
    result = skerry("check", tmp_path)
    assert result.status == 0
    assert "b, at 10 kV, fed from a by 2 cables: no assets" in result.out
    assert "c, at 0.4 kV, within 0.9 to 1.04 pu, fed from b by 2 transformers good for 950 kVA: load" in result.out
    assert "with no load, c is at 1.053 pu, outside its band" in result.out
    assert "two tables between a and b are the same" in result.out
