"""A small cluster to edit into a real one. Its loads and sun are daily profiles, so it plans on any date."""

from collections.abc import Sequence
from pathlib import Path

from edge_runtime.config.cluster import Cluster
from edge_runtime.config.names import check_name
from skerry.errors import InputError
from skerry.schema import KeyFault, convert

_MAINLAND = "mainland"
_LOAD_KW = (
    62,
    58,
    55,
    54,
    56,
    66,
    88,
    110,
    116,
    112,
    110,
    114,
    118,
    112,
    108,
    112,
    128,
    152,
    170,
    164,
    146,
    120,
    92,
    72,
)
_SUN = (0, 0, 0, 0, 0, 0, 0.04, 0.16, 0.34, 0.52, 0.66, 0.74, 0.76, 0.72, 0.61, 0.45, 0.27, 0.1, 0.02, 0, 0, 0, 0, 0)

_CLUSTER = """\
# Public: every controller has a copy. The figures are examples: put in your own.
format = 1
name = "{name}"
timezone = "{timezone}"
currency = "{currency}"
step_minutes = 60

[network]
root = "{root}"  # {root_is}
voltage_kv = 11.0
frequency_hz = 50
min_voltage_pu = 0.94
max_voltage_pu = 1.06
"""
_GRID = """
[grid]  # prices are per kWh; a tariff can also be {{ file = "prices.csv", column = "buy" }}
buy_price = {{ periods = [{{ from = "07:00", to = "22:00", value = 0.32 }}], otherwise = 0.16 }}
sell_price = 0.06
"""
_LINE = """
[[lines]]
from = "{near}"
to = "{far}"
resistance_ohm = 1.6  # per phase, for the whole length
reactance_ohm = 0.6
max_current_a = 120
"""
_ISLAND = """\
# Private: only the controller of {island} has this file. The figures are examples: put in your own.
format = 1

[assets.village]
kind = "load"
# One value an hour from midnight. Measured data can be given as {{ file = "load.csv", column = "kw" }}.
power_kw = {{ daily = {load_kw} }}
power_factor = 0.96
shed_cost_per_kwh = 5.0

[assets.pv]
kind = "pv"
rated_kw = {pv_kw}
available_kw = {{ daily = {sun_kw} }}
cost_per_kwh = 0.0

[assets.battery]
kind = "battery"
rated_kw = 150
capacity_kwh = 400
min_soc = 0.1  # state of charge is a fraction
max_soc = 0.9
initial_soc = 0.5  # for `skerry plan`; the daemon measures it
final_soc = 0.5
charge_efficiency = 0.95
discharge_efficiency = 0.95
discharge_cost_per_kwh = 0.05  # wear
max_reactive_kvar = 100
{forming}
[assets.diesel]
kind = "diesel"
rated_kw = 200
cost_per_kwh = 0.42
cost_per_kw2h = 0.0002
"""


def write_starter(
    folder: Path, *, name: str, islands: Sequence[str], timezone: str, currency: str, off_grid: bool
) -> list[Path]:
    """Overwrites nothing, and writes nothing unless all of it is valid."""
    _check_names(name, islands, currency, off_grid)
    root = islands[0] if off_grid else _MAINLAND
    root_is = "the island that holds the voltage" if off_grid else "where the cluster meets the grid"
    facts = {"name": name, "timezone": timezone, "currency": currency, "root": root, "root_is": root_is}
    try:
        convert({"name": name, "timezone": timezone, "network": {"root": root, "voltage_kv": 11}}, Cluster)
    except KeyFault as fault:
        raise InputError(f"--{fault}") from None
    cluster = _CLUSTER.format(**facts) + ("" if off_grid else _GRID.format())
    cluster += "".join(
        _LINE.format(near=root if far == islands[0] else islands[0], far=far) for far in islands if far != root
    )
    files = {folder / "cluster.toml": cluster}
    for number, island in enumerate(islands):
        files[folder / "islands" / f"{island}.toml"] = _island(island, number, forms_grid=island == root)
    for path in files:
        if path.exists():
            raise InputError(f"{path}: is there already, and nothing was written. Name a new folder, or add --deploy.")
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return list(files)


def _check_names(name: str, islands: Sequence[str], currency: str, off_grid: bool) -> None:
    try:
        check_name("--name", name)
        for island in islands:
            check_name("--islands", island)
    except KeyFault as fault:
        raise InputError(str(fault)) from None
    taken = set() if off_grid else {_MAINLAND}
    for island in islands:
        if island.casefold() in taken:
            raise InputError(f"--islands: the name {island} is taken. Give each island one of its own.")
        taken.add(island.casefold())
    if not currency.isprintable() or set(currency) & set('"\\'):
        raise InputError("--currency must be a short name, such as EUR.")


def _island(island: str, number: int, forms_grid: bool) -> str:
    # Sunny islands alternate with busy ones, so that there is something to trade.
    load_scale, pv_kw = ((1.0, 120), (0.6, 420))[number % 2]
    return _ISLAND.format(
        island=island,
        load_kw=[round(kw * load_scale) for kw in _LOAD_KW],
        pv_kw=pv_kw,
        sun_kw=[round(share * pv_kw) for share in _SUN],
        forming="grid_forming = true  # it holds the frequency, so it is sent no power setpoint\n" * forms_grid,
    )
