"""A whole cluster in virtual time: a station for each island, the network between them, and the plant."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from random import Random

from edge_runtime.config.control import ControlSettings
from edge_runtime.config.files import ClusterFolder
from edge_runtime.config.site import Site
from edge_runtime.control.records import Rung
from simulators.plant import Plant
from simulators.trials.broker import SimulatedBroker
from simulators.trials.event_queue import EventQueue
from simulators.trials.host import ControllerHost


def sites_of(folder: ClusterFolder, settings: ControlSettings) -> list[Site]:
    """Each asset has a device and each cable a meter at both ends. The first island hosts the nodes without assets."""
    cluster = folder.cluster
    sites: list[Site] = []
    bare = tuple(name for name in cluster.nodes if name not in folder.islands)
    for name, island in folder.islands.items():
        place = cluster.nodes[name]
        sites.append(
            Site(
                public=folder.public,
                node=name,
                island=island,
                settings=settings,
                hosts=() if sites else bare,
                devices={asset: asset for asset in island.island.assets},
                meters={other: f"meter-{other}" for other in (place.parent, *place.children) if other},
                grid_meter="meter-grid" if cluster.grid and not place.parent else None,
            )
        )
    return sites


class World:
    """A cluster's controllers, broker and plant, in virtual time.

    All stations cycle at the same instants, so that the plant is solved once for all of them. With a `pace`, which
    gives the time to the next cycle, they cycle less often than their settings say.
    """

    def __init__(
        self,
        folder: ClusterFolder,
        start: datetime,
        sites: list[Site],
        seed: int = 0,
        *,
        plant: Plant | None = None,
        pace: "Callable[[World], float] | None" = None,
    ) -> None:
        self.folder, self.cluster, self.start = folder, folder.cluster, start.astimezone(UTC)
        self._cycle_s, self._pace = sites[0].settings.cycle_s, pace
        self.events, random = EventQueue(), Random(seed)
        self.network = SimulatedBroker(self.events, self.cluster.name, random, self._deliver)
        self.plant = plant or Plant(folder, start, revert_s=max(60, 4 * self._cycle_s))
        self.stations = {
            s.node: ControllerHost(s, self.start, self.events, self.network, self.plant, random) for s in sites
        }
        self.host = {node: station for station in self.stations.values() for node in station.site.nodes}
        self.on_cycle: list[Callable[[], None]] = []
        self.on_plant: list[Callable[[], None]] = []  # whenever it has run on, or has been changed
        self.changed_s = self._plant_s = self._due_s = 0.0
        for station in self.stations.values():
            station.boot()
        self._cycle_at(0.0)

    @property
    def now(self) -> datetime:
        return self.start + timedelta(seconds=self.events.now_s)

    def run(self, seconds: float, until: Callable[[], object] | None = None) -> bool:
        return self.events.run(seconds, until)

    def agreed(self) -> bool:
        """Whether every island follows one plan, in which all took part, and has no cause to want another."""
        runs = set()
        for station in self.stations.values():
            controller = station.controller
            if not controller or controller.planning or not (plan := controller.plan) or not plan.whole:
                return False
            runs.add(plan.run if controller.rung is Rung.AGREED else "")
        return len(runs) == 1 and "" not in runs

    def change(self, action: Callable[[], object]) -> None:
        """Does something to the plant or a controller at this instant, which need not be a cycle's."""
        self._run_plant()
        action()
        self._run_plant()
        self.changed_s = self.events.now_s
        if self._pace and (soon_s := (self.changed_s // self._cycle_s + 1) * self._cycle_s) < self._due_s:
            self._cycle_at(soon_s)

    def broker_down(self, seconds: float) -> None:
        self.network.outages += 1
        self.events.after(seconds, self._broker_up)

    def _broker_up(self) -> None:
        self.network.outages -= 1
        for station in self.stations.values():
            station.connected()

    def _deliver(self, recipient: str, topic: str, payload: bytes) -> None:
        self.host[recipient].receive(topic, payload)

    def _run_plant(self) -> None:
        self.plant.advance(self.events.now_s - self._plant_s)
        self._plant_s = self.events.now_s
        for listener in self.on_plant:
            listener()

    def _cycle_at(self, due_s: float) -> None:
        self._due_s = due_s
        self.events.at(due_s, partial(self._cycle, due_s))

    def _cycle(self, due_s: float) -> None:
        if due_s != self._due_s:
            return
        self._run_plant()
        for station, snapshot in [(s, s.read()) for s in self.stations.values() if s.controller or s.late_s]:
            station.cycle(snapshot)
        for listener in self.on_cycle:
            listener()
        self._cycle_at(due_s + (self._pace(self) if self._pace else self._cycle_s))
