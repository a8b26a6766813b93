"""The cluster's diagram, for shapes that the other tests' lone island does not have."""

from types import SimpleNamespace
from xml.etree import ElementTree

from edge_runtime.config.cluster import Cluster
from edge_runtime.control.operator.status import LinkStatus
from edge_runtime.web.page import diagram
from skerry.schema import convert
from tests.database import samples
from tests.whole_cluster.build import transformer


def link(node, peer, measured_kw, **more):
    facts = {"health": "up", "detail": "", "heard_s_ago": 1.0, "cable_open": False, "agreement": None}
    return LinkStatus(node=node, peer=peer, planned_kw=50.0, measured_kw=measured_kw, **facts | more)


def drawn(pairs, island, links, **keys):
    """Every text of the part, in order."""
    lines = [{"from": near, "to": far, "resistance_ohm": 1, "reactance_ohm": 1} for near, far in pairs]
    network = {"root": pairs[0][0], "voltage_kv": 11}
    table = {"name": "isles", "timezone": "UTC", "currency": "EUR", "network": network, "grid": {"buy_price": 1.0}}
    site = SimpleNamespace(cluster=convert(table | {"lines": lines} | keys, Cluster), nodes=(island,), grid_meter=None)
    view = SimpleNamespace(island=island, price=0.25, links=links, devices={}, alarms=[])
    status = SimpleNamespace(control=SimpleNamespace(plan=samples.plan("a"), step=3))
    part = ElementTree.fromstring(diagram.cluster(SimpleNamespace(overview=view, site=site, status=status), {}))
    return [text.replace("\N{NO-BREAK SPACE}", " ") for text in part.itertext()]


def test_a_long_chain_shows_what_is_near_with_figures_for_this_island_only():
    chain = [(f"n{number}", f"n{number + 1}") for number in range(199)]
    texts = drawn(chain, "n100", [link("n100", "n99", 120.0), link("n100", "n101", 30.0)])
    assert [text for text in texts if text.startswith(("▼", "▲"))] == ["▼ 120 kW", "▲ 30.0 kW"]
    assert [text for text in texts if "EUR" in text] == ["0.25 EUR/kWh"]
    assert "193 more nodes not drawn. " in "".join(texts)


def test_a_hub_shows_its_grid_tie_and_every_neighbour_with_what_ails_it():
    links = [link("hub", f"n{number}", 1.0) for number in range(2, 10)]
    links += [link("hub", "n0", None, health="lost", detail="silent for 40 s"), link("hub", "n1", 0.0, cable_open=True)]
    texts = drawn([("hub", f"n{number}") for number in range(10)], "hub", links)
    assert {"grid", "▼ 1.00 kW plan", "▲ 50.0 kW plan", "link lost", "cable open", "open", "n9"} <= set(texts)


def test_transformers_levels_and_parallel_circuits_are_drawn():
    transformers = [transformer("hub", "quay", 11, 0.4, 500, circuits=2)]
    texts = drawn([("hub", "north")], "hub", [link("hub", "quay", -30.0)], transformers=transformers)
    assert {"2 transformers, 11 kV to 0.4 kV", "\N{MULTIPLICATION SIGN}2", "0.4 kV", "11 kV", "▼ 30.0 kW"} <= set(texts)
