"""Small clusters, written as a user would write them."""

from datetime import UTC, datetime

from edge_runtime.config.folder import load_folder
from simulators.plant import Plant

MIDNIGHT = datetime(2025, 6, 17, tzinfo=UTC)
GRID = "[grid]\nbuy_price = 2.0\nsell_price = 0.5\n"
TOWN = 'town = { kind = "load", power_kw = 100.0, shed_cost_per_kwh = 10.0 }\n'
PV = 'pv = { kind = "pv", rated_kw = 200.0, available_kw = 150.0, cost_per_kwh = 0.1 }\n'
BATTERY = (
    'battery = { kind = "battery", rated_kw = 120.0, capacity_kwh = 400.0, charge_efficiency = 0.9, '
    "discharge_efficiency = 0.8, max_reactive_kvar = 60.0 }\n"
)


def diesel(more=""):
    return f'diesel = {{ kind = "diesel", rated_kw = 120.0, cost_per_kwh = 1.0{more and ", "}{more} }}\n'


def line(one, other, resistance_ohm=4.0):
    return f'[[lines]]\nfrom = "{one}"\nto = "{other}"\nresistance_ohm = {resistance_ohm}\nreactance_ohm = 0.0\n'


def write_cluster(folder, network, *, root="a", head='timezone = "UTC"', **islands):
    (folder / "islands").mkdir(parents=True, exist_ok=True)
    text = f'name = "test"\n{head}\n[network]\nroot = "{root}"\nvoltage_kv = 10.0\n{network}'
    (folder / "cluster.toml").write_text(text)
    for name, assets in islands.items():
        (folder / "islands" / f"{name}.toml").write_text(f"[assets]\n{assets}")
    return folder


def build(folder, network, *, start=MIDNIGHT, revert_s=None, soft_edges=False, **more):
    return Plant(load_folder(write_cluster(folder, network, **more)), start, revert_s=revert_s, soft_edges=soft_edges)
