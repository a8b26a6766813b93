"""Balance each connected part of the cluster: the grid, or the units that form the grid, take up the rest.

With neither, the part is dark.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from edge_runtime.config.cluster import Cluster
from edge_runtime.whole_cluster.power_flow import VoltageCollapse, power_flow
from simulators.plant.governors import Loading, share_out
from simulators.plant.loads import FEEDERS, LoadUnit
from simulators.plant.protection import SLIGHT, Finding, Relays
from simulators.plant.stores import StorageUnit
from simulators.plant.unit import Unit

_BALANCED_KVA = 1e-4
_MOST_SWEEPS = 12


@dataclass(frozen=True)
class Flows:
    """By node; a dark node is left out. Power is in kVA, positive away from the root, on the line above the node."""

    voltage_pu: dict[str, float] = field(default_factory=dict)
    frequency_pu: dict[str, float] = field(default_factory=dict)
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
        self.nodes = tuple(nodes)
        self._units_at = {node: list(units.get(node, {}).values()) for node in nodes}
        self.units = [unit for units_here in self._units_at.values() for unit in units_here]
        self._can_form = [unit for unit in formers if unit in self.units]
        self._loads = [unit for unit in self.units if isinstance(unit, LoadUnit)]
        self._relays = Relays(self._loads)
        self._solved_kva: dict[str, complex] | None = None
        self._solved: Flows | None = None
        self._losses_kva = 0j  # the first guess for the next balance
        # As of the last balance:
        self.formers: list[Unit] = []
        self.loading = Loading()
        self.dark_because = ""
        for unit in self.units:
            unit.islanded = not self.tied
        for load in self._loads if self.tied else ():
            load.feeders_open = 0

    def balance(self, seconds: float, *, relays_blocked: bool) -> Flows:
        """Leaves every unit at its mean output over the step."""
        proposed_kw = {unit: unit.propose(seconds) for unit in self.units}
        for unit, power_kw in proposed_kw.items():
            unit.put(power_kw)
        self.formers = [] if self.tied else [unit for unit in self._can_form if unit.connected]
        self.loading, self.dark_because = Loading(), "the cables cannot carry the load"
        if self.tied:
            flows = self._flows()
        elif self.formers and (self._has_load() or any(unit.limits()[1] for unit in self.formers)):
            flows = self._take_up(proposed_kw)
        else:
            flows, self.dark_because = None, "no unit holds the frequency"
        if flows:
            self.dark_because = ""
        else:
            self.loading = Loading(headroom_kw=-math.inf)
            for unit in self.units:
                unit.power_kw = unit.reactive_kvar = 0.0
        for unit in self.units:
            unit.bus_live = flows is not None
        self._relays.see(self.loading, self._backing_kw(), blocked=relays_blocked)
        return flows or Flows()

    def steady_for_s(self) -> float:
        """How long the last balance holds."""
        return min([self._relays.steady_for_s(), *(unit.steady_for_s() for unit in self.units)])

    def commit(self, seconds: float) -> list[Finding]:
        """Lets the last balance stand for so long. Returns what the relays did at the end of it."""
        for unit in self.units:
            unit.commit(seconds)
        if self.tied:
            return []
        if self.dark_because:
            self._relays.open_all()
            return []
        return self._relays.act(seconds, self.formers)

    def circumstances(self) -> object:
        """Everything that bears on the balance and is not a controller's doing, to be compared with itself later."""
        units = [(unit.recorded_kw, unit.factor, unit.add_kw, unit.defects, unit.fit) for unit in self.units]
        return self.nodes, units, [load.feeders_open for load in self._loads]

    def _backing_kw(self) -> float:
        """Feeders may also close on the room of stores that follow a setpoint, as far as a slight overload goes."""
        if not any(load.feeders_open for load in self._loads):
            return 0.0
        following = [unit for unit in self.units if not unit.can_form and unit.setpoint_kw is not None]
        room_kw = sum(max(unit.limits()[1] - unit.power_kw, 0) for unit in following if isinstance(unit, StorageUnit))
        return min(room_kw, 0.8 * SLIGHT * sum(unit.limits()[1] for unit in self.formers))

    def _has_load(self) -> bool:
        """An empty store can hold a bus that charges it, but cannot start one from black."""
        return any(load.feeders_open < FEEDERS for load in self._loads) or not self._loads

    def _take_up(self, proposed_kw: dict[Unit, float]) -> Flows | None:
        """Each sweep adds the change in the cables' losses to what must be taken up."""
        lack = -sum((complex(unit.power_kw, unit.reactive_kvar) for unit in self.units), 0j) + self._losses_kva
        for _ in range(_MOST_SWEEPS):
            for unit in self.formers:
                unit.power_kw = proposed_kw[unit]
            if not (loading := share_out(self.formers, lack.real)):
                self.dark_because = "the stores that hold the frequency are empty"
                return None
            self.loading = loading
            self.formers[0].reactive_kvar += lack.imag
            if not (flows := self._flows()) or abs(flows.arriving[self.top]) < _BALANCED_KVA:
                break
            lack += flows.arriving[self.top]
            self._losses_kva += flows.arriving[self.top]
        if not flows:
            self._losses_kva = 0j
        return flows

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
        arriving = flows.arriving | {self.top: flows.arriving[self.top] + own_kva}
        return Flows(flows.voltage_pu, dict.fromkeys(self.nodes, self.loading.frequency_pu), arriving, flows.leaving)

    def _solve(self, demand_kva: dict[str, complex]) -> Flows | None:
        arrays = {node: np.array([demand]) for node, demand in demand_kva.items()}
        try:
            with np.errstate(all="ignore"):
                solved = power_flow(self._cluster, arrays, self.top, self._open_lines)
        except VoltageCollapse:
            return None
        flows = Flows({node: float(voltage[0]) for node, voltage in solved.voltage_pu.items()})
        flows.arriving[self.top] = complex(solved.slack_kva[0])
        for name in self.nodes[1:]:
            node = self._cluster.nodes[name]
            assert node.line and node.parent
            # A transformer's no-load loss lies between the meters at its two ends.
            near_kw = node.line.parent_shunt_kva.real * flows.voltage_pu[node.parent] ** 2
            far_kw = node.line.child_shunt_kva.real * flows.voltage_pu[name] ** 2
            flows.leaving[name] = complex(solved.sent_kva[name][0]) + near_kw
            flows.arriving[name] = complex(solved.arriving_kva[name][0]) - far_kw
        return flows
