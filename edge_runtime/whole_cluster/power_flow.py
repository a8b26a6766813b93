"""An AC power flow on phasors, by backward and forward sweeps. It shares nothing with the agents' line equations."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge_runtime.config.cluster import Cluster
from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError

Phasors = NDArray[np.complex128]


class VoltageCollapse(SkerryError):
    """The lines cannot carry the demand at any voltage."""


@dataclass(frozen=True)
class PowerFlow:
    """A line is named by the node that it feeds. Flows are series flows, positive away from the root."""

    slack_kva: Phasors  # what the root must be given
    voltage_pu: dict[str, Array]
    sent_kva: dict[str, Phasors]  # at the parent's end
    arriving_kva: dict[str, Phasors]
    current_a: dict[str, Array]  # of all its circuits together, at the level of the node that it feeds


def power_flow(
    cluster: Cluster, demand_kva: Mapping[str, Phasors], root: str | None = None, open_lines: Collection[str] = ()
) -> PowerFlow:
    """Solve the part of the tree that hangs from `root`. `open_lines` names the nodes whose feeding line is open."""
    network, nodes = cluster.network, cluster.nodes
    names = [root or network.root]
    for name in names:
        names += [child for child in nodes[name].children if child not in open_lines]
    index = {name: number for number, name in enumerate(names)}
    demand = np.zeros((len(names), max(map(len, demand_kva.values()), default=1)), complex)
    for name in index.keys() & demand_kva.keys():
        demand[index[name]] = demand_kva[name]
    lines, shunt_kva = [], np.zeros((len(names), 1), complex)
    for name in names[1:]:
        line, parent = nodes[name].line, index[str(nodes[name].parent)]
        assert line
        impedance = complex(line.resistance_ohm, line.reactance_ohm) / (1000 * line.voltage_kv**2)
        lines.append((index[name], parent, impedance, line.ratio))
        shunt_kva[index[name]] += line.child_shunt_kva
        shunt_kva[parent] += line.parent_shunt_kva
    voltage, current = _sweep(demand, shunt_kva.conj(), lines, network.root_voltage_pu)
    arriving = voltage * current.conj()
    return PowerFlow(
        slack_kva=arriving[0],
        voltage_pu=dict(zip(names, abs(voltage), strict=True)),
        sent_kva={names[node]: ratio * voltage[parent] * current[node].conj() for node, parent, _, ratio in lines},
        arriving_kva=dict(zip(names[1:], arriving[1:], strict=True)),
        current_a={name: abs(current[index[name]]) / (math.sqrt(3) * nodes[name].voltage_kv) for name in names[1:]},
    )


def _sweep(
    demand: Phasors, admittance: Phasors, lines: list[tuple[int, int, complex, float]], root_voltage_pu: float
) -> tuple[Phasors, Phasors]:
    voltage = np.full(demand.shape, root_voltage_pu, complex)
    for _ in range(300):
        current = (demand / voltage).conj() + admittance * voltage
        for node, parent, _, ratio in reversed(lines):
            current[parent] += ratio * current[node]
        before = voltage.copy()
        for node, parent, impedance, ratio in lines:
            voltage[node] = ratio * voltage[parent] - impedance * current[node]
        if abs(voltage - before).max() < 1e-10:
            return voltage, current
    raise VoltageCollapse("The power flow has no solution: the lines cannot carry this demand.")
