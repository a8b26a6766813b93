"""What an asset kind is given to state itself with, and what it hands back."""

from dataclasses import dataclass, field

from edge_runtime.config.assets import Store
from edge_runtime.dispatch.inputs import IslandInputs, Mask
from edge_runtime.dispatch.model import Expr, Model
from edge_runtime.dispatch.penalties import Penalties
from edge_runtime.series.horizon import Array


@dataclass(frozen=True)
class Context:
    model: Model
    inputs: IslandInputs
    base_price: float
    penalties: Penalties
    reference: Array | None  # an earlier solution, about which non-convex costs are made linear


@dataclass(frozen=True)
class StorePart:
    store: Store
    charge: Expr
    discharge: Expr
    stored: Expr  # kWh at each step's end
    initial_kwh: float
    floor_kwh: Array  # it is never below this, whatever gives way
    usable: Mask  # there, and under control


@dataclass(frozen=True)
class Part:
    """Power and reactive power are positive when they feed the island."""

    power: Expr
    reactive: Expr
    shed: Expr | None = None
    running: Expr | None = None  # of an engine with on/off choices
    underload: Expr | float = 0.0  # by which an engine is below its minimum
    stores: dict[str, StorePart] = field(default_factory=dict)
