"""Seeded off-grid archipelagos: a main island and its neighbours, with on/off diesels, on real 11 kV cables."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from edge_runtime.config.island import Security
from skerry.schema import convert
from tests.whole_cluster.build import agent_inputs_of, line

HOURS = np.arange(24.0)
RATINGS_KW = (60, 80, 100, 150, 200, 250, 320, 400, 500, 630, 800)
# Ohm, ohm and microfarad for each km, and amperes: copper of 25, 50 and 95 mm².
CABLES = ((0.93, 0.14, 0.19, 140.0), (0.49, 0.12, 0.24, 200.0), (0.25, 0.11, 0.31, 290.0))


def _bump(centre, width):
    return np.exp(-(((HOURS - centre) / width) ** 2))


def _one_of(rng, values):
    return values[rng.integers(len(values))]


def _diesel(rated_kw, fuel_price, rules):
    litres = [
        [share, rated_kw * (0.03 + 0.245 * share) + 1.2 + 0.004 * rated_kw * share**2] for share in (0.25, 0.5, 1)
    ]
    return {
        "kind": "diesel",
        "rated_kw": rated_kw,
        "min_kw": rules["least"] * rated_kw,
        "max_reactive_kvar": 0.75 * rated_kw,
        "start_cost": 3 + 0.03 * rated_kw,
        "running_cost_per_hour": 1 + 0.01 * rated_kw,
        "min_up_hours": rules["up"],
        "min_down_hours": rules["down"],
        "fuel": {"price_per_unit": fuel_price, "consumption_curve": litres},
    }


def _island(rng, peak_kw, sun, wind, *, engines):
    shape = 0.45 + 0.3 * _bump(rng.uniform(8, 12), 4) + 0.5 * _bump(rng.uniform(18, 20), 2.8)
    demand_kw = peak_kw * shape / shape.max() * rng.uniform(0.96, 1.04, 24)
    assets = {"town": {"kind": "load", "power_kw": demand_kw, "power_factor": _one_of(rng, [0.9, 0.95, 0.97])}}
    if rng.random() < 0.6:
        assets["town"]["shed_cost_per_kwh"] = 5.0
    for kind, chance, most, weather in (("pv", 0.75, 1.2, sun), ("wind", 0.35, 0.9, wind)):
        if rng.random() < chance:
            rated_kw = peak_kw * rng.uniform(0.3, most)
            assets[kind] = {"kind": kind, "rated_kw": rated_kw, "available_kw": rated_kw * weather}
    if rng.random() < 0.45:
        rated_kw = peak_kw * rng.uniform(0.4, 1.0)
        assets["battery"] = {
            "kind": "battery",
            "rated_kw": rated_kw,
            "capacity_kwh": rated_kw * _one_of(rng, [2, 3]),
            "discharge_cost_per_kwh": _one_of(rng, [0.03, 0.06]),
            "max_reactive_kvar": 0.6 * rated_kw,
            "grid_forming": True,
        }
    rules = {"least": _one_of(rng, [0.25, 0.3, 0.4]), "up": _one_of(rng, [1, 2, 3]), "down": _one_of(rng, [0, 1, 2])}
    twins, fuel_price = rng.random() < 0.5, rng.uniform(1.0, 1.5)
    shares = np.ones(engines) if twins else rng.uniform(0.5, 1.5, engines)
    for number, share in enumerate(shares):
        rated_kw = next((kw for kw in RATINGS_KW if kw >= 1.4 * peak_kw * share / shares.sum()), RATINGS_KW[-1])
        assets[f"diesel-{number + 1}"] = _diesel(float(rated_kw), fuel_price, rules)
    return assets


def archipelago(seed):
    """The inputs of each node. A neighbour with no sets of its own leans on the main island's."""
    rng = np.random.default_rng([13, seed])
    names = ["main", "north", "east", "south"][: _one_of(rng, [2, 2, 3, 3, 4])]
    sun = np.maximum(_bump(13, 3.8) - 0.05, 0) * rng.uniform(0.4, 0.95) * rng.uniform(0.9, 1, 24)
    wind = np.clip(rng.uniform(0.2, 0.7) + np.cumsum(rng.normal(0, 0.08, 24)), 0.02, 1)
    main_kw = float(np.exp(rng.uniform(np.log(120), np.log(900))))
    peaks_kw = {name: main_kw * (1 if name == "main" else rng.uniform(0.15, 0.6)) for name in names}
    engines = {name: rng.choice([2, 3] if name == "main" else [0, 1, 2, 2, 3]) for name in names}
    islands = {name: _island(rng, peaks_kw[name], sun, wind, engines=engines[name]) for name in names}
    if leaning_kw := sum(peaks_kw[name] for name in names if not engines[name]):
        rated_kw = next((kw for kw in RATINGS_KW if kw >= leaning_kw), RATINGS_KW[-1])
        islands["main"]["standby"] = _diesel(float(rated_kw), 1.3, {"least": 0.3, "up": 1, "down": 0})
    lines = []
    for number, name in enumerate(names[1:]):
        (resistance, reactance, capacitance, rating_a), km = CABLES[rng.integers(3)], rng.uniform(0.5, 4)
        parent = names[rng.integers(number + 1)]
        if engines[name] and number == len(names) - 2 and rng.random() < 0.4:
            rating_a = peaks_kw[name] * rng.uniform(0.5, 0.9) / 19
        lines.append(
            line(parent, name, resistance * km, reactance * km, capacitance_uf=capacitance * km, max_current_a=rating_a)
        )
    network = {"voltage_kv": 11, "min_voltage_pu": 0.94, "max_voltage_pu": 1.06}
    agents_inputs = agent_inputs_of(islands, lines, steps=24, network=network)
    return [_with_reserve(one) if engines[one.node] > 1 and rng.random() < 0.35 else one for one in agents_inputs]


def _with_reserve(agent_inputs):
    island = agent_inputs.inputs.island
    security = convert({"reserve_load_fraction": 0.1, "reserve_renewable_fraction": 0.25}, Security)
    return replace(agent_inputs, inputs=replace(agent_inputs.inputs, island=structs.replace(island, security=security)))
