"""A network's power flow by power-grid-model, built from the file's own tables, with each circuit apart."""

from types import SimpleNamespace

import numpy as np
from power_grid_model import ComponentType, DatasetType, LoadGenType, PowerGridModel, WindingType, initialize_array


def _components(kind, rows, first_id):
    array = initialize_array(DatasetType.input, kind, len(rows))
    array["id"] = first_id + np.arange(len(rows))
    for key in rows[0]:
        array[key] = [row[key] for row in rows]
    return array


def _line(table):
    def whole(key):
        return table.get(key, table.get(f"{key}_per_km", 0) * table.get("length_km", 0))

    electrical = {"r1": whole("resistance_ohm"), "x1": whole("reactance_ohm"), "c1": whole("capacitance_uf") / 1e6}
    return electrical | {"tan1": 0, "i_n": table.get("max_current_a", 1e9)}


def _transformer(table):
    tap_percent, no_load_kw = table.get("tap_percent", 0), table.get("no_load_loss_kw", 0)
    return {
        "u1": table["from_kv"] * 1e3,
        "u2": table["to_kv"] * 1e3,
        "sn": table["rated_kva"] * 1e3,
        "uk": table["impedance_percent"] / 100,
        "pk": table["load_loss_kw"] * 1e3,
        "i0": no_load_kw / table["rated_kva"],
        "p0": no_load_kw * 1e3,
        "winding_from": WindingType.wye_n,
        "winding_to": WindingType.wye_n,
        "clock": 0,
        "tap_side": 0,
        "tap_pos": np.sign(tap_percent),
        "tap_min": -1,
        "tap_max": 1,
        "tap_nom": 0,
        "tap_size": abs(tap_percent) * table["from_kv"] * 10,
    }


def _loading(table, result, from_kv):
    """By the series current, which is that at the `from` end less the shunt's there. The fuller winding counts."""
    sent_kva = complex(result["p_from"], result["q_from"]) / 1e3
    if "rated_kva" not in table:
        line = _line(table)
        return abs(sent_kva + 1j * np.pi * 50 * line["c1"] * from_kv**2 * 1e3) / (3**0.5 * from_kv) / line["i_n"]
    tap = 1 + table.get("tap_percent", 0) / 100
    voltage_pu = from_kv / table["from_kv"]
    series_kva = sent_kva - table.get("no_load_loss_kw", 0) / 2 * (voltage_pu / tap) ** 2
    return abs(series_kva) / voltage_pu * max(1, tap) / table["rated_kva"]


def outside_flow(branches, levels_kv, demand_kva, root, root_voltage_pu=1.0):
    """`loading` is that of the fullest circuit, by the set of its two ends."""
    ids = {name: number for number, name in enumerate(levels_kv)}
    circuits = [table for table in branches for _ in range(table.get("circuits", 1))]
    tables = {
        ComponentType.line: [table for table in circuits if "rated_kva" not in table],
        ComponentType.transformer: [table for table in circuits if "rated_kva" in table],
    }
    rows = {
        ComponentType.node: [{"u_rated": kv * 1e3} for kv in levels_kv.values()],
        ComponentType.source: [{"node": ids[root], "status": 1, "u_ref": root_voltage_pu, "sk": 1e20}],
        ComponentType.sym_load: [
            {"node": ids[name], "status": 1, "type": LoadGenType.const_power}
            | {"p_specified": kva.real * 1e3, "q_specified": kva.imag * 1e3}
            for name, kva in demand_kva.items()
        ],
    }
    for kind, describe in ((ComponentType.line, _line), (ComponentType.transformer, _transformer)):
        rows[kind] = [
            {"from_node": ids[table["from"]], "to_node": ids[table["to"]], "from_status": 1, "to_status": 1}
            | describe(table)
            for table in tables[kind]
        ]
    data = {kind: _components(kind, some, 1000 * n) for n, (kind, some) in enumerate(rows.items()) if some}
    solved = PowerGridModel(data, system_frequency=50).calculate_power_flow(error_tolerance=1e-10)
    loading, loss_kva = {}, 0j
    for kind, some in tables.items():
        for table, result in zip(some, solved.get(kind, ()), strict=True):
            ends = frozenset((table["from"], table["to"]))
            from_kv = solved[ComponentType.node]["u"][ids[table["from"]]] / 1e3
            loading[ends] = max(loading.get(ends, 0), _loading(table, result, from_kv))
            loss_kva += complex(result["p_from"] + result["p_to"], result["q_from"] + result["q_to"]) / 1e3
    return SimpleNamespace(
        voltage_pu=dict(zip(ids, solved[ComponentType.node]["u_pu"], strict=True)),
        slack_kva=sum(demand_kva.values()) + loss_kva,  # a stiff source's own figure has few digits
        loading=loading,
    )
