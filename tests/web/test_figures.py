"""What the page says of a peak price, of stored energy, and of plant that the other tests' island lacks."""

import html
import re

from tests.service.rig import Rig, starter
from tests.web.served import ANY_PORT, Served

CLUSTER = """
name = "isles"
currency = "EUR"
network = { root = "north", voltage_kv = 0.4 }
grid = { buy_price = 0.3, peak_price_per_kw_month = 12.0 }
"""
ISLAND = """
[assets]
town = { kind = "load", power_kw = 100.0 }
river = { kind = "hydro", rated_kw = 50.0, available_kw = 30.0 }
heater = { kind = "dump_load", rated_kw = 20.0 }
battery = { kind = "battery", rated_kw = 10.0, capacity_kwh = 30.0 }
lake = { kind = "pumped_hydro", rated_kw = 20.0, capacity_kwh = 5000.0 }
tank = { kind = "hydrogen", rated_kw = 10.0, capacity_kwh = 500.0 }
"""


def test_the_page_shows_the_months_peak_and_each_stores_charge_and_worth(tmp_path):
    folder = starter(tmp_path / "isles", ["north"])
    zone = re.search("^timezone = .*", (folder / "cluster.toml").read_text(), re.MULTILINE)[0]
    (folder / "cluster.toml").write_text(zone + CLUSTER)
    (folder / "islands" / "north.toml").write_text(ISLAND)
    with Rig(tmp_path, folder) as rig:
        served = Served(rig)
        served.configure(**ANY_PORT)
        served.start()
        text = html.unescape("".join(served.request("/live").json["parts"].values()))
    for words in ("Dump load", "Renewables", "Month's peak", "Charge of battery", "Charge of lake", "Charge of tank"):
        assert words in text
    assert len(re.findall(r">worth \d", text)) == 3
