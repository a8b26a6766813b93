"""The tables of `cluster.toml` that describe the network: its root, its nodes, its lines and its transformers."""

import math
from typing import Annotated

import msgspec
from msgspec import Meta

from edge_runtime.config.names import check_name
from skerry.schema import KeyFault, NonNegative, Positive, Table

PerUnit = Annotated[float, Meta(ge=0.5, le=1.5)]


def _check_kilovolts(key: str, voltage_kv: float) -> None:
    if voltage_kv >= 380:
        raise KeyFault(key, f"is {voltage_kv:g}, in kilovolts. Did you mean {voltage_kv / 1e3:g}?")


class Network(Table, frozen=True, kw_only=True):
    root: str
    voltage_kv: Positive  # the root's level
    frequency_hz: Positive = 50.0
    root_voltage_pu: PerUnit = 1.0
    min_voltage_pu: PerUnit = 0.9
    max_voltage_pu: PerUnit = 1.1

    def __post_init__(self) -> None:
        check_name("root", self.root)
        _check_kilovolts("voltage_kv", self.voltage_kv)
        if self.min_voltage_pu >= self.max_voltage_pu:
            raise KeyFault("min_voltage_pu", f"is {self.min_voltage_pu:g}, but must be below max_voltage_pu.")


class NodeVoltage(Table, frozen=True, kw_only=True):
    """`[nodes.NAME]`: a node's own voltage limits, and its level where that is not its transformer's winding's."""

    voltage_kv: Positive | None = None
    min_voltage_pu: PerUnit | None = None
    max_voltage_pu: PerUnit | None = None

    def __post_init__(self) -> None:
        _check_kilovolts("voltage_kv", self.voltage_kv or 0)


class BranchTable(Table, frozen=True, kw_only=True):
    """What joins two nodes. Its data are those of one circuit, of which there may be several side by side."""

    from_node: str = msgspec.field(name="from")
    to_node: str = msgspec.field(name="to")
    circuits: Annotated[int, Meta(ge=1, le=100)] = 1

    def __post_init__(self) -> None:
        check_name("from", self.from_node)
        check_name("to", self.to_node)


class Line(BranchTable, frozen=True, kw_only=True):
    """A cable or an overhead line. Each quantity is per phase, and is given for the whole length or per km."""

    resistance_ohm: NonNegative | None = None
    reactance_ohm: NonNegative | None = None
    capacitance_uf: NonNegative | None = None
    max_current_a: Positive = math.inf
    length_km: Positive | None = None
    resistance_ohm_per_km: NonNegative | None = None
    reactance_ohm_per_km: NonNegative | None = None
    capacitance_uf_per_km: NonNegative | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("resistance_ohm", "reactance_ohm", "capacitance_uf"):
            whole, per_km = getattr(self, key), getattr(self, f"{key}_per_km")
            if whole is not None and per_km is not None:
                raise KeyFault(f"{key}_per_km", f"is given with {key}, which is for the whole length. Remove one.")
            if per_km is not None and self.length_km is None:
                raise KeyFault("length_km", f"is missing. Add it: {key}_per_km needs it.")
            if whole is None and per_km is None and key != "capacitance_uf":
                raise KeyFault(key, f"is missing. Add it, or {key}_per_km with length_km.")
        if (self.capacitance_uf_per_km or 0) > 5:  # no cable has more than about 2
            value = self.capacitance_uf_per_km or 0
            raise KeyFault("capacitance_uf_per_km", f"is {value:g}, in microfarads. Did you mean {value / 1e3:g}?")

    @property
    def impedance_ohm(self) -> complex:
        return complex(
            self._whole(self.resistance_ohm, self.resistance_ohm_per_km),
            self._whole(self.reactance_ohm, self.reactance_ohm_per_km),
        )

    @property
    def whole_capacitance_uf(self) -> float:
        return self._whole(self.capacitance_uf, self.capacitance_uf_per_km)

    @property
    def facts(self) -> tuple[float, ...]:
        """For the fingerprint. Those of a single circuit are the four that every release has."""
        ohm = self.impedance_ohm
        return ohm.real, ohm.imag, self.whole_capacitance_uf, self.max_current_a, *[self.circuits] * (self.circuits > 1)

    def _whole(self, whole: float | None, per_km: float | None) -> float:
        return (per_km or 0.0) * (self.length_km or 0.0) if whole is None else whole


class Transformer(BranchTable, frozen=True, kw_only=True):
    """A two-winding transformer on a fixed tap, as on its nameplate."""

    from_kv: Positive
    to_kv: Positive
    rated_kva: Positive
    impedance_percent: Annotated[float, Meta(gt=0, le=30)]
    load_loss_kw: NonNegative
    no_load_loss_kw: NonNegative = 0.0
    tap_percent: Annotated[float, Meta(ge=-20, le=20)] = 0.0  # of the `from` winding's voltage

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_kilovolts("from_kv", self.from_kv)
        _check_kilovolts("to_kv", self.to_kv)
        if (percent := self.impedance_percent) < 0.3:
            raise KeyFault(
                "impedance_percent", f"is {percent:g}, but it is a percentage. Did you mean {100 * percent:g}?"
            )
        units = "Check that the loss is in kW, not W, and the rating in kVA, not MVA."
        if self.load_loss_kw > (most_kw := self.rated_kva * percent / 100):
            raise KeyFault(
                "load_loss_kw",
                f"is {self.load_loss_kw:g}, but an impedance of {percent:g}% on {self.rated_kva:g} kVA can lose "
                f"{most_kw:g} kW at most. {units}",
            )
        if self.no_load_loss_kw > self.rated_kva / 10:
            raise KeyFault("no_load_loss_kw", f"is {self.no_load_loss_kw:g}, over a tenth of the rating. {units}")

    @property
    def impedance_pu(self) -> complex:
        """On its own rating."""
        resistance = self.load_loss_kw / self.rated_kva
        return complex(resistance, math.sqrt(max((self.impedance_percent / 100) ** 2 - resistance**2, 0)))

    @property
    def facts(self) -> tuple[float, ...]:
        """For the fingerprint. The sign tells which end has the tap."""
        nameplate = (self.from_kv, self.to_kv, self.rated_kva, self.impedance_percent, self.load_loss_kw)
        way = 1 if self.from_node < self.to_node else -1
        return *nameplate, self.no_load_loss_kw, self.tap_percent, self.circuits, way

    def winding(self, node: str) -> tuple[str, float]:
        """The key and the rated kV of the winding at a node."""
        return ("from_kv", self.from_kv) if node == self.from_node else ("to_kv", self.to_kv)

    def tapped_kv(self, node: str) -> float:
        return self.from_kv * (1 + self.tap_percent / 100) if node == self.from_node else self.to_kv
