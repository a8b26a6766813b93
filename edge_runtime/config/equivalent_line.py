"""The equivalent line: all the lines and transformers between a node and its parent, as one pi section.

From the parent's end it has a shunt, an ideal transformer, a series impedance and another shunt. Branches in parallel
share the current in fixed proportions, so the reduction is exact, and so is its one rating.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from edge_runtime.config.network import Line, Transformer
from skerry.schema import KeyFault

_SAME_RATIO = 1e-6


class End(NamedTuple):
    node: str
    voltage_kv: float


class _Circuit(NamedTuple):
    """One circuit of a table, in the terms of `EquivalentLine`."""

    impedance_ohm: complex
    max_current_a: float
    ratio: float
    parent_shunt_kva: complex
    child_shunt_kva: complex


@dataclass(frozen=True)
class EquivalentLine:
    """Ohms and amperes are at the child's level. A shunt is the power that it draws at 1 pu."""

    tables: tuple[Line | Transformer, ...]
    shares: tuple[float, ...]  # of the whole current, in one circuit of each table
    voltage_kv: float
    resistance_ohm: float
    reactance_ohm: float
    max_current_a: float  # of the whole, when the first circuit reaches its own rating
    ratio: float  # the child's voltage over the parent's at no load, each in per unit of its level
    parent_shunt_kva: complex
    child_shunt_kva: complex

    @classmethod
    def of(
        cls, tables: Mapping[str, Line | Transformer], parent: End, child: End, frequency_hz: float
    ) -> "EquivalentLine":
        """`tables` are by their keys in the file, such as lines[2]."""
        counts = [table.circuits for table in tables.values()]
        circuits = [
            _of_line(table, child.voltage_kv, frequency_hz)
            if isinstance(table, Line)
            else _of_transformer(table, parent, child)
            for table in tables.values()
        ]
        _check_ratios(list(tables), circuits, child)
        impedance_ohm, shares = _in_parallel([circuit.impedance_ohm for circuit in circuits], counts)
        return cls(
            tuple(tables.values()),
            tuple(shares),
            child.voltage_kv,
            impedance_ohm.real,
            impedance_ohm.imag,
            min(circuit.max_current_a / share for circuit, share in zip(circuits, shares, strict=True) if share),
            circuits[0].ratio,
            sum(circuit.parent_shunt_kva * count for circuit, count in zip(circuits, counts, strict=True)),
            sum(circuit.child_shunt_kva * count for circuit, count in zip(circuits, counts, strict=True)),
        )

    @property
    def rating_kva(self) -> float:
        """At 1 pu."""
        return math.sqrt(3) * self.voltage_kv * self.max_current_a

    @property
    def circuits(self) -> int:
        return sum(table.circuits for table in self.tables)

    @property
    def kind(self) -> str:
        return "transformer" if any(isinstance(table, Transformer) for table in self.tables) else "cable"

    @property
    def facts(self) -> tuple[object, ...]:
        """For the fingerprint, whatever the order of the tables."""
        return self.tables[0].facts if len(self.tables) == 1 else tuple(sorted(table.facts for table in self.tables))


def _of_line(line: Line, voltage_kv: float, frequency_hz: float) -> _Circuit:
    half_kvar = math.pi * frequency_hz * line.whole_capacitance_uf * 1e-6 * (voltage_kv**2 * 1000)
    return _Circuit(line.impedance_ohm, line.max_current_a, 1.0, complex(0, -half_kvar), complex(0, -half_kvar))


def _of_transformer(transformer: Transformer, parent: End, child: End) -> _Circuit:
    """The tap leaves the ohms seen from the other winding as they are. Neither winding may pass its rated current."""
    parent_kv, child_kv = transformer.tapped_kv(parent.node), transformer.tapped_kv(child.node)
    parent_pu, child_pu = parent_kv / parent.voltage_kv, child_kv / child.voltage_kv
    return _Circuit(
        transformer.impedance_pu * 1000 * child_kv**2 / transformer.rated_kva,
        transformer.rated_kva * min(1, 1 + transformer.tap_percent / 100) / (math.sqrt(3) * child_kv),
        child_pu / parent_pu,
        transformer.no_load_loss_kw / 2 / parent_pu**2,
        transformer.no_load_loss_kw / 2 / child_pu**2,
    )


def _check_ratios(keys: list[str], circuits: list[_Circuit], child: End) -> None:
    for key, circuit in zip(keys, circuits, strict=True):
        if abs(circuit.ratio / circuits[0].ratio - 1) > _SAME_RATIO:
            own_kv, other_kv = (one.ratio * child.voltage_kv for one in (circuit, circuits[0]))
            raise KeyFault(
                key,
                f"gives {child.node} {own_kv:.5g} kV at no load, but {keys[0]}, in parallel with it, gives "
                f"{other_kv:.5g} kV, so a current would circulate between them. Give both the same voltages and tap, "
                "or leave out the one that is switched off.",
            )


def _in_parallel(impedances_ohm: list[complex], counts: list[int]) -> tuple[complex, list[float]]:
    """The impedance of the whole, and the share of its current in one circuit of each kind."""
    if len(counts) == 1:
        return impedances_ohm[0] / counts[0], [1 / counts[0]]
    if ideal := sum(count for ohm, count in zip(impedances_ohm, counts, strict=True) if not ohm):
        return 0j, [0.0 if ohm else 1 / ideal for ohm in impedances_ohm]
    whole_ohm = 1 / sum(count / ohm for ohm, count in zip(impedances_ohm, counts, strict=True))
    return whole_ohm, [abs(whole_ohm / ohm) for ohm in impedances_ohm]
