"""`islands/NAME.toml`: what only that island's controller knows."""

from itertools import permutations

import msgspec

from edge_runtime.config.assets import Asset, Load, Renewable
from edge_runtime.config.assets.base import Source
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.config.cluster import Cluster, check_format
from edge_runtime.series.source import Quantity, SeriesValue
from skerry.errors import suggest
from skerry.schema import Fraction, KeyFault, NonNegative, Positive, Table


class Security(Table, frozen=True, kw_only=True):
    """What an island holds back. The three parts of the spinning reserve add up."""

    # None where the file is silent: a stated 0 turns the control cycle's default reserve off.
    stated_kw: NonNegative | None = msgspec.field(name="reserve_kw", default=None)
    stated_load_fraction: Fraction | None = msgspec.field(name="reserve_load_fraction", default=None)
    stated_renewable_fraction: Fraction | None = msgspec.field(name="reserve_renewable_fraction", default=None)
    reserve_minutes: Positive = 15.0  # how long a store must be able to keep its part up
    cover_largest_unit: bool = False
    reserve_from_kw: dict[str, NonNegative] = {}  # noqa: RUF012 - by neighbour: its reserve that counts as ours
    reserve_for_kw: dict[str, NonNegative] = {}  # noqa: RUF012 - by neighbour: what is held here on its behalf
    min_grid_forming_kw: NonNegative = 0.0
    ride_through_hours: NonNegative = 0.0

    @property
    def reserve_kw(self) -> float:
        return self.stated_kw or 0.0

    @property
    def reserve_load_fraction(self) -> float:
        return self.stated_load_fraction or 0.0

    @property
    def reserve_renewable_fraction(self) -> float:
        return self.stated_renewable_fraction or 0.0

    @property
    def states_reserve(self) -> bool:
        return (self.stated_kw, self.stated_load_fraction, self.stated_renewable_fraction) != (None, None, None)

    @property
    def holds_reserve(self) -> bool:
        return bool(self.reserve_kw or self.reserve_load_fraction or self.reserve_renewable_fraction)

    @property
    def applies(self) -> bool:
        others = (self.cover_largest_unit, self.min_grid_forming_kw, self.ride_through_hours)
        return self.holds_reserve or any(others) or any(self.reserve_for_kw.values())


class Island(Table, frozen=True, kw_only=True):
    format: int = 1
    assets: dict[str, Asset] = {}  # noqa: RUF012 - msgspec copies it
    security: Security = Security()

    def __post_init__(self) -> None:
        check_format(self.format)
        critical = any(isinstance(asset, Load) and asset.critical_fraction for asset in self.assets.values())
        if self.security.ride_through_hours and not critical:
            raise KeyFault("security.ride_through_hours", "has no load to carry. Set critical_fraction on a load.")
        self._check_priorities()

    @property
    def supplies_reactive(self) -> bool:
        return any(isinstance(asset, Source) and asset.max_reactive_kvar for asset in self.assets.values())

    @property
    def weather_forecasts(self) -> dict[str, tuple[SeriesValue, Quantity]]:
        return {
            name: (asset.weather_forecast, asset.forecast_quantity)
            for name, asset in self.assets.items()
            if isinstance(asset, Renewable) and asset.weather_forecast is not None
        }

    def check_neighbours(self, cluster: Cluster, node: str) -> None:
        """Raise KeyFault where reserve is shared with a node that no cable joins to this one."""
        known = cluster.reserve_partners(node)
        for key in ("reserve_from_kw", "reserve_for_kw"):
            for name in getattr(self.security, key):
                if name not in known:
                    raise KeyFault(
                        f"security.{key}", f'names "{name}", which is no neighbour of {node}. {suggest(name, known)}'
                    )

    def _check_priorities(self) -> None:
        loads = {name: asset for name, asset in self.assets.items() if isinstance(asset, Consumer)}
        ranked = [
            (name, load.priority, float("inf") if load.shed_cost_per_kwh is None else load.shed_cost_per_kwh)
            for name, load in loads.items()
            if load.priority
        ]
        for (name, priority, cost), (other, other_priority, other_cost) in permutations(ranked, 2):
            if priority < other_priority and cost < other_cost:
                raise KeyFault(
                    f"assets.{name}.priority",
                    f"keeps it on longer than {other}, but it is cheaper to shed. Make the two orders agree: "
                    "priority 1 is shed last, and a load with no shed_cost_per_kwh is the dearest.",
                )
