"""Seeded clusters, from a village to tens of MW, in currencies from kilo-euros to rupiah."""

import numpy as np

from tests.whole_cluster.build import agent_inputs_of, line


def _island(rng, size_kw, money, hours, *, off_grid, commitment):
    def bump(centre, width):
        return np.exp(-(((hours - centre) / width) ** 2))

    shape = (
        0.35
        + rng.uniform(0.1, 0.5) * bump(rng.uniform(7, 13), 3)
        + rng.uniform(0.3, 0.65) * bump(rng.uniform(17, 21), 2.5)
    )
    demand_kw = size_kw * shape * rng.uniform(0.95, 1.05, len(hours))
    shed_cost = money * rng.uniform(5, 30)
    assets = {
        "town": {
            "kind": "load",
            "power_kw": demand_kw,
            "power_factor": rng.uniform(0.92, 1),
            "shed_cost_per_kwh": shed_cost,
        }
    }
    if rng.random() < 0.85:
        rated_kw = size_kw * rng.uniform(0.3, 2.5)
        sun = np.maximum(bump(12.5, 3.5) - 0.03, 0) * rng.uniform(0.7, 1, len(hours))
        assets["pv"] = {
            "kind": "pv",
            "rated_kw": rated_kw,
            "available_kw": rated_kw * sun,
            "cost_per_kwh": money * rng.choice([0, 0.2]),
        }
    if rng.random() < 0.4:
        rated_kw = size_kw * rng.uniform(0.2, 1)
        wind = 0.5 + 0.45 * np.sin(hours / rng.uniform(2, 6) + rng.uniform(0, 6))
        assets["wind"] = {
            "kind": "wind",
            "rated_kw": rated_kw,
            "available_kw": rated_kw * wind,
            "cost_per_kwh": money * rng.uniform(0, 0.4),
        }
    for name in ["battery"] * (off_grid or rng.random() < 0.8) + ["vessel"] * (rng.random() < 0.2):
        rated_kw = size_kw * rng.uniform(0.25, 0.8)
        assets[name] = {
            "kind": name,
            "rated_kw": rated_kw,
            "capacity_kwh": rated_kw * rng.uniform(1.5, 5),
            "initial_soc": rng.uniform(0.3, 0.7),
            "final_soc": 0.5,
            "charge_efficiency": rng.uniform(0.9, 0.98),
            "discharge_efficiency": rng.uniform(0.9, 0.98),
            "discharge_cost_per_kwh": money * rng.uniform(0.03, 0.5),
            "max_reactive_kvar": rated_kw * (1.2 if off_grid else rng.choice([0, 0.5, 0.9])),
        }
    for number in range(rng.integers(off_grid, 3)):
        rated_kw = size_kw * rng.uniform(0.25, 0.8)
        engine = {"kind": "diesel", "rated_kw": rated_kw, "cost_per_kwh": money * rng.uniform(0.7, 1.2)}
        if commitment:
            engine["min_kw"], engine["min_up_hours"] = rated_kw * rng.uniform(0.2, 0.5), int(rng.integers(1, 5))
            engine["start_cost"], engine["running_cost_per_hour"] = rated_kw * money * rng.uniform(0.05, 0.3, 2)
        else:
            engine["cost_per_kw2h"] = money / rated_kw * rng.choice([0, 0.05, 0.2])
            engine["ramp_kw_per_hour"] = rated_kw * rng.uniform(0.3, 1.5)
        assets[f"engine-{number}"] = engine
    return {name: {k: v.item() if isinstance(v, np.generic) else v for k, v in a.items()} for name, a in assets.items()}


def _lines(rng, names, sizes_kw, voltage_kv):
    parents = [int(rng.integers(max(0, n - 3), n)) for n in range(1, len(names))]
    carried_kw = [sizes_kw.get(name, 0.0) for name in names]
    for child in range(len(names) - 1, 0, -1):
        carried_kw[parents[child - 1]] += carried_kw[child]
    weak, tight, lines = rng.random() < 0.25, rng.random() < 0.35, []
    for child, parent in enumerate(parents, 1):
        kw = carried_kw[child] or min(sizes_kw.values())
        ohm = rng.uniform(0.004, 0.02) * (4 if weak else 1) * 1000 * voltage_kv**2 / kw
        keys = {"max_current_a": kw * (rng.uniform(0.3, 0.9) if tight else 2) / (3**0.5 * voltage_kv)}
        if rng.random() < 0.3:
            keys["capacitance_uf"] = rng.uniform(0.01, 0.08) * min(sizes_kw.values()) / (0.314 * voltage_kv**2)
        lines.append(line(names[parent], names[child], ohm, ohm * rng.uniform(0.3, 1.5), **keys))
    return lines


def random_cluster(seed, *, commitment=False):
    """The arguments of briefs_of."""
    rng = np.random.default_rng(seed)
    typical_kw, money = 10 ** rng.uniform(1.2, 4), 10 ** rng.uniform(-3.5, 3.5)
    off_grid, step_minutes = bool(rng.random() < 0.35), int(rng.choice([60, 60, 60, 30]))
    hours = np.arange(0, 24, step_minutes / 60)
    sizes_kw = {f"isle-{n}": typical_kw * 10 ** rng.uniform(-0.6, 0.6) for n in range(rng.integers(1, 8))}
    islands = {
        name: _island(rng, kw, money, hours, off_grid=off_grid, commitment=commitment) for name, kw in sizes_kw.items()
    }
    names = ["mainland"] * (not off_grid) + list(islands)
    if len(names) > 2 and rng.random() < 0.3:
        names.insert(1, "junction")
    voltage_kv, band = float(np.sqrt(typical_kw) / 2), float(rng.choice([0.05, 0.1]))
    options = {"steps": len(hours), "step_minutes": step_minutes}
    options["network"] = {"voltage_kv": voltage_kv, "min_voltage_pu": 1 - band, "max_voltage_pu": 1 + band}
    if not off_grid:
        buy = money * rng.uniform(0.5, 1.5) * (1 + rng.choice([0, 0.5]) * np.sin((hours - 12) / 24 * 2 * np.pi))
        options |= {"buy": buy, "sell": buy * rng.choice([0.25, 0.6, 1]), "grid": {}}
        if rng.random() < 0.3:
            options["grid"] = {
                key: sum(sizes_kw.values()) * rng.uniform(0.2, 0.6) for key in ("max_import_kw", "max_export_kw")
            }
    return {"islands": islands, "lines": _lines(rng, names, sizes_kw, voltage_kv), **options}


def random_briefs(seed):
    return agent_inputs_of(**random_cluster(seed))
