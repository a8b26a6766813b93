"""Small clusters with made-up measurements."""

import json
from datetime import UTC, date, datetime, timedelta

import numpy as np

from edge_runtime.config.folder import load_folder
from edge_runtime.study.backtest.period import Period

FIRST = date(2025, 6, 10)
PAST_DAYS = 3  # of history before FIRST
HOURS = np.arange(24 * (PAST_DAYS + 3))

TOWN = {"kind": "load", "power_kw": {"file": "measured.csv", "column": "town_kw"}, "shed_cost_per_kwh": 5.0}
STEADY = TOWN | {"power_kw": 100.0}
PV = {"kind": "pv", "rated_kw": 250.0, "available_kw": {"file": "measured.csv", "column": "pv_kw"}}
BATTERY = {
    "kind": "battery",
    "rated_kw": 150.0,
    "capacity_kwh": 500.0,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
}
DIESEL = {
    "kind": "diesel",
    "rated_kw": 200.0,
    "min_kw": 50.0,
    "start_cost": 4.0,
    "fuel": {"price_per_unit": 1.0, "consumption_curve": [[0, 10.0], [1, 60.0]]},
}
PLANT = {"town": TOWN, "pv": PV, "battery": BATTERY, "diesel": DIESEL}
MARKET = {"buy_price": {"file": "islands/measured.csv", "column": "price"}, "sell_price": 0.02}


def measurements():
    random = np.random.default_rng(1)
    sun = np.maximum(np.sin((HOURS % 24 - 6) * np.pi / 12), 0)
    return {
        "town_kw": 100 + 25 * np.sin((HOURS - 12) * np.pi / 12) + random.normal(0, 5, len(HOURS)),
        "pv_kw": 240 * sun * random.uniform(0.4, 1, len(HOURS)),
        "price": 0.1 + 0.15 * (HOURS % 24 >= 17) + random.uniform(0, 0.02, len(HOURS)),
    }


def changed_from(hour, **factors):
    """`hour` counts from the start of FIRST."""
    later = hour + 24 * PAST_DAYS <= HOURS
    return {name: np.where(later, factors.get(name, 1), 1) * values for name, values in measurements().items()}


def _inline(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(one)}" for key, one in value.items()) + " }"
    return "[" + ", ".join(map(_inline, value)) + "]" if isinstance(value, list) else json.dumps(value)


def _write(path, table):
    path.write_text("".join(f"{key} = {_inline(value)}\n" for key, value in table.items() if value))


def write_cluster(
    folder, assets=PLANT, *, columns=None, security=None, grid=None, far=None, line=None, transformers=None, zone="UTC"
):
    """The island "home", and the island "far" on a cable from it if that has assets."""
    (folder / "islands").mkdir(parents=True)
    cable = {"from": "home", "to": "far", "resistance_ohm": 1.0, "reactance_ohm": 0.5} | (line or {})
    cluster = {"name": "test", "timezone": zone, "currency": "EUR", "network": {"root": "home", "voltage_kv": 10.0}}
    _write(folder / "cluster.toml", cluster | {"grid": grid, "lines": far and [cable], "transformers": transformers})
    _write(folder / "islands/home.toml", {"assets": assets, "security": security})
    if far:
        _write(folder / "islands/far.toml", {"assets": far})
    columns, start = columns or measurements(), datetime(2025, 6, 10 - PAST_DAYS, tzinfo=UTC)
    rows = [
        ",".join([(start + timedelta(hours=hour)).isoformat(), *("" if np.isnan(v) else f"{v:.3f}" for v in values)])
        for hour, values in enumerate(zip(*columns.values(), strict=True))
    ]
    (folder / "islands/measured.csv").write_text("\n".join([",".join(["time", *columns]), *rows]) + "\n")
    return folder


def period_of(folder, assets=PLANT, *, days=1, **more):
    return Period.of(load_folder(write_cluster(folder, assets, **more)), FIRST, FIRST + timedelta(days=days - 1))


class Spy:
    """An operator that notes what another one commands, and the battery's charge each time that it acts."""

    def __init__(self, operator):
        self.operator, self.commands, self.socs = operator, [], []

    def act(self, plant, now_s):
        self._plant, self._now_s = plant, now_s
        if "battery" in plant.folder.islands["home"].island.assets:
            self.socs.append(plant.read("home", "battery")["soc"])
        return self.operator.act(self, now_s)

    def command(self, node, asset, command):
        self.commands.append((self._now_s, node, asset, command))
        self._plant.command(node, asset, command)

    def __getattr__(self, name):
        return getattr(self._plant, name)

    def before(self, hour):
        return [entry for entry in self.commands if entry[0] < 3600 * hour]
