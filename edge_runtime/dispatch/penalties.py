"""What it costs the optimiser to let each limit give way. The order decides which plan is the least bad.

From first to give way to last: wishes (reserves, an unstated final charge), priced load, firm limits (a stated
final charge, an operator's hold), load without a price, critical load, and the network's limits. No penalty enters a
reported cost.
"""

from dataclasses import dataclass

from edge_runtime.config.assets.loads import Consumer
from edge_runtime.config.island import Island

# The most that a cable, voltage or tie limit may cost, in base prices. Too little power is worth any load; too much
# has only to outbid curtailing and an operator's hold.
SHORTAGE_CAP, SURPLUS_CAP = 1e5, 1e3
_MIDDLE_PRIORITY = 5
_CLEAR_OF_PRICES = 4  # times the dearest supply; half of that still leaves room for any cable's losses


@dataclass(frozen=True)
class Penalties:
    """All per kWh."""

    nudge: float  # breaks ties
    recovery: float  # for each hour that charge stays outside its band
    wish: float
    firm: float
    shed: dict[str, float]
    shed_critical: dict[str, float]

    @classmethod
    def of(cls, island: Island, base_price: float, tie_price: float | None = None) -> "Penalties":
        """On a live tie, which asks up to `tie_price`, shedding is dearer than any supply unless a load opts in."""
        dear = max(base_price, dearest_energy_per_kwh(island))
        supply = 0.0 if tie_price is None else max(tie_price, dear)
        loads = {name: asset for name, asset in island.assets.items() if isinstance(asset, Consumer)}
        priced = [load.shed_cost_per_kwh for load in loads.values() if load.shed_cost_per_kwh is not None]
        top = max(min(max(100 * base_price, *priced, 0), SHORTAGE_CAP * base_price / 20), 10 * max(dear, supply))
        squeeze = min(1, top / max(top, *priced, 0))
        shed, clear, lifted = {}, _CLEAR_OF_PRICES * supply, []
        for name, load in loads.items():
            priority, cost = load.priority or _MIDDLE_PRIORITY, load.shed_cost_per_kwh
            if cost is None:
                shed[name] = top * (8.5 - priority / 2)
                continue
            equals = {o.priority or _MIDDLE_PRIORITY for o in loads.values() if o.shed_cost_per_kwh == cost}
            # A cost above the ceiling is squeezed under it, keeping its place in the order.
            capped = cost if cost <= top / 2 or squeeze == 1 else top / 2 * (1 + cost * squeeze / top)
            if capped < clear and not load.shed_on_price:
                capped = (clear + capped) / 2  # which keeps its place in the order too
                lifted.append(capped)
            shed[name] = capped * (1 + 0.02 * sum(other > priority for other in equals))
        wish = min(20 * dear, *(cost / 2 for cost in shed.values() if cost > 3 * dear), top)
        wish = min([wish, *(0.75 * cost for cost in lifted)])
        return cls(
            nudge=1e-4 * base_price,
            recovery=min(3 * dear, wish),
            wish=wish,
            firm=1.5 * top,
            shed=shed,
            shed_critical={name: 8.5 * top + cost / 2 for name, cost in shed.items()},
        )


def dearest_energy_per_kwh(island: Island) -> float:
    return max([0.0, *(asset.dearest_cost_per_kwh for asset in island.assets.values())])
