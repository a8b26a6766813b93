"""A controller's site: its node, its files, its settings, and which device serves which asset or cable."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from edge_runtime.config.assets import Asset, Storage
from edge_runtime.config.cluster import Cluster
from edge_runtime.config.control import ControlSettings
from edge_runtime.config.files import ClusterFile, IslandFile
from skerry.errors import suggest
from skerry.schema import KeyFault

GRID = ""  # stands for the grid among the neighbours' names


@dataclass(frozen=True, kw_only=True)
class Site:
    public: ClusterFile
    node: str
    island: IslandFile | None  # None where the controller has no assets
    settings: ControlSettings = field(default_factory=ControlSettings)
    hosts: tuple[str, ...] = ()  # nodes without assets that this controller speaks for
    devices: Mapping[str, str] = field(default_factory=dict)  # by asset; an asset that is left out has no device
    meters: Mapping[str, str] = field(default_factory=dict)  # by neighbour: the device on the cable to it
    grid_meter: str | None = None  # where this node itself holds the grid tie

    @property
    def cluster(self) -> Cluster:
        return self.public.cluster

    @property
    def nodes(self) -> tuple[str, ...]:
        return (self.node, *self.hosts)

    @property
    def assets(self) -> Mapping[str, Asset]:
        return self.island.island.assets if self.island else {}

    @property
    def deadband_kw(self) -> float:
        if self.settings.deadband_kw is not None:
            return self.settings.deadband_kw
        return 0.005 * max((getattr(asset, "rated_kw", 0.0) for asset in self.assets.values()), default=0.0)

    def neighbours(self, node: str) -> tuple[str, ...]:
        place = self.cluster.nodes[node]
        return (place.parent, *place.children) if place.parent else place.children

    def check(self) -> None:
        """Raise KeyFault, with a key of the `[control]` table, where the settings do not suit the island.

        A fault of the island file's own raises InputError.
        """
        if self.island:
            self.island.check_neighbours(self.cluster, self.node)
        able = [name for name, asset in self.assets.items() if asset.CAN_FORM_GRID]
        for name in self.settings.grid_former:
            if name not in able:
                raise KeyFault(
                    "grid_former", f'names "{name}", which is no engine or store here. {suggest(name, able)}'
                )
            if isinstance(asset := self.assets[name], Storage) and asset.battery.has_min_power:
                raise KeyFault(
                    "grid_former", f'names "{name}", which has a minimum power, so it cannot follow the load.'
                )
