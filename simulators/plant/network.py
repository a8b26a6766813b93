"""Balance each connected part of the cluster: the grid, or the unit that forms the grid, takes up the rest.

When that unit is at its limit the other grid-forming units follow. Then, as protection would have it, a shortfall stops
charging and sheds load, and a surplus backs off the renewables and then everything else. With no such unit, the part
is dark.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from edge_runtime.config.cluster import Cluster
from edge_runtime.whole_cluster.power_flow import VoltageCollapse, power_flow
from simulators.plant.engines import EngineUnit
from simulators.plant.loads import LoadUnit
from simulators.plant.renewables import RenewableUnit
from simulators.plant.stores import StorageUnit
from simulators.plant.unit import Unit

_BALANCED_KVA = 1e-4
_MOST_SWEEPS = 12


@dataclass(frozen=True)
class Flows:
    """By node; a dark node is left out. Power is in kVA, positive away from the root, on the line above the node."""

    voltage_pu: dict[str, float] = field(default_factory=dict)
    arriving: dict[str, complex] = field(default_factory=dict)  # at the top of a part: what it lacks
    leaving: dict[str, complex] = field(default_factory=dict)  # at the parent's end


class SynchronousArea:
    """The nodes that hang together, from `top` down to any open line."""

    def __init__(
        self,
        cluster: Cluster,
        top: str,
        open_lines: Collection[str],
        units: Mapping[str, Mapping[str, Unit]],
        formers: list[Unit],
    ) -> None:
        self._cluster, self.top, self._open_lines = cluster, top, open_lines
        self.tied = top == cluster.network.root and cluster.grid is not None and top not in open_lines
        nodes = [top]
        for node in nodes:
            nodes += [child for child in cluster.nodes[node].children if child not in open_lines]
        self._units_at = {node: list(units.get(node, {}).values()) for node in nodes}
        self._units = [unit for units_here in self._units_at.values() for unit in units_here]
        self._formers = [unit for unit in formers if unit in self._units]
        loads = [unit for unit in self._units if isinstance(unit, LoadUnit)]
        self._loads = sorted(loads, key=lambda load: load.shed_order)
        self._stores = [unit for unit in self._units if isinstance(unit, StorageUnit)]
        self._sources: list[Unit] = [unit for unit in self._units if isinstance(unit, RenewableUnit)]
        self._sources += [*self._stores, *(unit for unit in self._units if isinstance(unit, EngineUnit))]
        self._solved_kva: dict[str, complex] | None = None
        self._solved: Flows | None = None

    def balance(self, seconds: float) -> Flows:
        """Leaves every unit at its mean output over the step."""
        proposed_kw = {unit: unit.propose(seconds) for unit in self._units}
        for unit, power_kw in proposed_kw.items():
            unit.put(power_kw)
        formers = [unit for unit in self._formers if unit.connected]
        flows = self._flows() if self.tied or formers else None
        if not self.tied and formers:
            flows = self._take_up(proposed_kw, formers, flows, seconds)
        if flows is None:
            for unit in self._units:
                unit.power_kw = unit.reactive_kvar = 0.0
        return flows or Flows()

    def _take_up(
        self, proposed_kw: dict[Unit, float], formers: list[Unit], flows: Flows | None, seconds: float
    ) -> Flows | None:
        """Each sweep adds the change in the cables' losses to what must be taken up."""
        lack = 0j if flows else -complex(sum(proposed_kw.values()))  # cables that cannot carry it may once load is shed
        for _ in range(_MOST_SWEEPS):
            if flows and abs(flows.arriving[self.top]) < _BALANCED_KVA:
                break
            lack += flows.arriving[self.top] if flows else 0
            for unit, power_kw in proposed_kw.items():
                unit.put(power_kw)
            if not self._share_out(lack.real, formers, seconds):
                return None
            formers[0].reactive_kvar += lack.imag
            if not (flows := self._flows()):
                return None
        return flows

    def _share_out(self, lack_kw: float, formers: list[Unit], seconds: float) -> bool:
        short = lack_kw > 0
        bounds_kw = [(unit, unit.limits(seconds)[short]) for unit in formers]
        bounds_kw += [(unit, 0.0) for unit in ([*self._stores, *self._loads] if short else self._sources)]
        for unit, bound_kw in bounds_kw:
            room_kw = bound_kw - unit.power_kw
            moved_kw = min(max(room_kw, 0), lack_kw) if short else max(min(room_kw, 0), lack_kw)
            if moved_kw:
                unit.put(unit.power_kw + moved_kw)
                lack_kw -= moved_kw
        return abs(lack_kw) < _BALANCED_KVA

    def _flows(self) -> Flows | None:
        """None when the voltage collapses. The top's own demand crosses no cable, so it needs no new solve."""
        demand_kva = {
            node: -sum((complex(unit.power_kw, unit.reactive_kvar) for unit in units), 0j)
            for node, units in self._units_at.items()
        }
        own_kva = demand_kva.pop(self.top)
        if demand_kva != self._solved_kva:
            self._solved_kva, self._solved = demand_kva, self._solve(demand_kva)
        if (flows := self._solved) is None:
            return None
        return Flows(flows.voltage_pu, flows.arriving | {self.top: flows.arriving[self.top] + own_kva}, flows.leaving)

    def _solve(self, demand_kva: dict[str, complex]) -> Flows | None:
        arrays = {node: np.array([demand]) for node, demand in demand_kva.items()}
        try:
            with np.errstate(all="ignore"):
                solved = power_flow(self._cluster, arrays, self.top, self._open_lines)
        except VoltageCollapse:
            return None
        return Flows(
            {node: float(voltage[0]) for node, voltage in solved.voltage_pu.items()},
            {node: complex(power[0]) for node, power in (solved.arriving_kva | {self.top: solved.slack_kva}).items()},
            {node: complex(power[0]) for node, power in solved.sent_kva.items()},
        )
