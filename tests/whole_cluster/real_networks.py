"""Networks with several voltage levels: seeded ones, and the CIGRE medium-voltage benchmark."""

import numpy as np

from tests.whole_cluster.build import line, transformer

LEVELS_KV = (33, 11, 3.3, 0.4)

# CIGRE Technical Brochure 575, the European network with its three tie switches open, as pandapower ships it.
_CABLE = {"resistance_ohm_per_km": 0.501, "reactance_ohm_per_km": 0.716, "capacitance_uf_per_km": 0.1511749}
_OVERHEAD = {"resistance_ohm_per_km": 0.51, "reactance_ohm_per_km": 0.366, "capacitance_uf_per_km": 0.01009679}
_CABLES_KM = {(1, 2): 2.82, (2, 3): 4.42, (3, 4): 0.61, (4, 5): 0.56, (5, 6): 1.54, (7, 8): 1.67, (8, 9): 0.32}
_CABLES_KM |= {(9, 10): 0.77, (10, 11): 0.33, (3, 8): 1.3}
# Its first 25 MVA transformer is 1% overloaded, and a plan would shed load for that. So both are restated on 30 MVA,
# with the same ohms.
_SUBSTATION = {"impedance_percent": 12.00107 * 1.2, "load_loss_kw": 40 * 1.2**2}
CIGRE_NETWORK = {"root": "0", "voltage_kv": 110, "root_voltage_pu": 1.03}
CIGRE_BRANCHES = [
    *(transformer("0", far, 110, 20, 30_000, **_SUBSTATION) for far in ("1", "12")),
    *({"from": str(a), "to": str(b), "length_km": km, **_CABLE} for (a, b), km in _CABLES_KM.items()),
    *({"from": a, "to": b, "length_km": km, **_OVERHEAD} for a, b, km in [("12", "13", 4.89), ("13", "14", 2.99)]),
]
CIGRE_DEMAND_KVA = {
    "1": 19839 + 4637.14j,
    "3": 501.7 + 208.88j,
    "4": 431.65 + 108.18j,
    "5": 727.5 + 182.33j,
    "6": 548.05 + 137.35j,
    "7": 76.5 + 47.41j,
    "8": 586.85 + 147.08j,
    "9": 573.75 + 355.58j,
    "10": 543.3 + 161.26j,
    "11": 329.8 + 82.66j,
    "12": 20010 + 4693.34j,
    "13": 34 + 21.07j,
    "14": 540.05 + 257.71j,
}


def random_network(seed, size_kva=400):
    """The branches, the `[nodes]` tables and each node's level. The root is n0, at 11 kV."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 8))
    parents = {child: int(rng.integers(max(child - 3, 0), child)) for child in range(1, count)}
    carried_kva = [size_kva] * count
    for child, parent in reversed(parents.items()):
        carried_kva[parent] += carried_kva[child]
    levels_kv, branches, nodes = {"n0": 11}, [], {}
    for child, parent in parents.items():
        near, far = f"n{parent}", f"n{child}"
        stepped = child == 1 or rng.random() < 0.4
        levels_kv[far] = float(rng.choice(LEVELS_KV)) if stepped else levels_kv[near]
        windings_kv = {end: levels_kv[end] * float(rng.choice([1, 1, 1.02])) for end in (near, far)}
        tap_percent, tapped_first = float(rng.choice([-2.5, 0, 2.5])), rng.permutation([near, far]).tolist()
        if stepped and windings_kv[far] != levels_kv[far]:
            nodes[far] = {"voltage_kv": levels_kv[far]}
        for _ in range(rng.choice([1, 1, 2])):
            kva, circuits = carried_kva[child] * rng.uniform(0.7, 1.5), int(rng.choice([1, 1, 2]))
            if stepped:
                keys = {"impedance_percent": rng.uniform(3, 6), "no_load_loss_kw": kva * rng.uniform(0, 0.004)}
                keys |= {"tap_percent": tap_percent, "circuits": circuits}
                branches.append(transformer(*tapped_first, *map(windings_kv.get, tapped_first), kva, **keys))
            else:
                base_ohm = 1000 * levels_kv[far] ** 2 / kva
                keys = {"capacitance_uf": rng.uniform(0, 100) / base_ohm, "circuits": circuits}
                keys["max_current_a"] = kva / (3**0.5 * levels_kv[far])
                ohms = (base_ohm * rng.uniform(0.003, 0.02, 2)).tolist()
                branches.append(line(*rng.permutation([near, far]).tolist(), *ohms, **keys))
    return branches, nodes, levels_kv
