"""The faults of a trial. Each is drawn from the seed, strikes at its time, and ends by itself."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from random import Random

from edge_runtime.control.effects import Job, Publication
from edge_runtime.control.operator.orders import Hold, Order, OutOfService, Replan, Shadow
from edge_runtime.control.peers import topics
from edge_runtime.control.runs.run import SolverJob
from edge_runtime.coordination import messages
from simulators.trials.broker import LinkQuality
from simulators.trials.host import ControllerHost
from simulators.trials.world import World
from skerry.errors import InputError

Strike = Callable[[float], str]


class Faults:
    """Draws a trial's faults and puts them in the event queue.

    Each fault method takes how long it lasts, and returns a line that tells what it did.
    """

    LENGTHS_S: tuple[float, ...] = (5, 20, 45, 90, 200, 400, 1000)
    FIRST_S = 0.0

    def __init__(self, world: World, random: Random, end_s: float, tell: Callable[[str], None]) -> None:
        self._world, self._random, self._end_s, self._tell = world, random, end_s, tell
        self._events, self._network = world.events, world.network
        self._held: set[tuple[str, str]] = set()
        lines = [(node.parent, node.name) for node in world.cluster.nodes.values() if node.parent]
        self._links = [(parent, child) for parent, child in lines if world.host[parent] is not world.host[child]]
        self._lines = lines

    def kinds(self) -> list[Strike]:
        """One that is listed twice is twice as likely."""
        kinds = [self.bad_links, self.partition, self.lose_verdict, self.crash, self.step_clock] * 2
        kinds += [self.broker_outage, self.trip_cable, self.device_fault, self.disturb, self.operate]
        return [*kinds, self.replay, self.mangle, self.solver_fault]

    def scatter(self, count: int) -> None:
        for kind in self._random.choices(self.kinds(), k=count):
            at_s = self._random.uniform(self.FIRST_S, 0.8 * self._end_s)
            seconds = min(self._random.choice(self.LENGTHS_S) * self._random.uniform(0.7, 1.3), self._end_s - at_s)
            self._events.at(at_s, partial(self._strike, kind, seconds))

    def bad_links(self, seconds: float) -> str:
        random, calm = self._random, self._network.link_quality
        if not self._hold("network", "weather", seconds):
            return ""
        self._network.link_quality = link_quality = LinkQuality(
            delay_s=random.choice([0.01, 0.1, 0.3, 1.0]),
            jitter_s=random.choice([0, 0.2, 2, 15]),
            loss=random.choice([0.02, 0.1, 0.3, 0.7]),
            repeats=random.choice([0, 0.1, 0.5]),
        )
        self._events.after(seconds, partial(setattr, self._network, "link_quality", calm))
        self._station().order(Replan())
        return str(link_quality)

    def partition(self, seconds: float) -> str:
        sender, recipient = self._random.sample(self._random.choice(self._links), 2)
        both_ways = self._random.random() < 0.7
        self._network.cut(sender, recipient, seconds, both_ways=both_ways)
        return f"the link from {sender} to {recipient} is cut{' both ways' * both_ways}"

    def lose_verdict(self, seconds: float) -> str:
        """Cuts a link at the worst instant: just before the last message of a run, or just behind it."""
        (parent, child), arrives = self._random.choice(self._links), self._random.random() < 0.4
        end_s = self._events.now_s + seconds

        def tap(between: topics.Between, payload: bytes) -> bool:
            if self._events.now_s >= end_s:
                self._network.taps.remove(tap)
            elif between == (parent, child, "run") and isinstance(messages.decode(payload), messages.Verdict):
                self._network.taps.remove(tap)
                self._network.cut(child, parent, end_s - self._events.now_s, both_ways=False)
                self._events.after(0, partial(self._network.cut, parent, child, end_s - self._events.now_s))
                return arrives
            return True

        self._network.taps.append(tap)
        self._station().order(Replan())
        return f"the link to {child} will be cut just {'after' if arrives else 'before'} the verdict"

    def broker_outage(self, seconds: float) -> str:
        self._world.broker_down(seconds)
        return "the broker is down"

    def crash(self, seconds: float) -> str:
        station, random = self._station(), self._random
        if not self._hold(station.node, "power", seconds):
            return ""
        loss = random.choice(["nothing", "nothing", "nothing", "its last writes", "part of its disk", "its disk"])
        station.disk_full = loss == "its last writes"
        self._station().order(Replan())  # so that it often dies in mid-run
        self._events.after(min(random.expovariate(0.3), seconds / 2), station.crash)

        def restart() -> None:
            saves = station.disk.saves
            if loss == "its disk":
                saves.clear()
            elif loss == "part of its disk" and saves:
                key = random.choice(sorted(saves))
                saves[key] = self._mangled(saves[key])
            station.disk_full = False
            station.boot()

        self._events.after(seconds, restart)
        return f"{station.node} crashes, and loses {loss}"

    def step_clock(self, seconds: float) -> str:
        station, random = self._station(), self._random
        if not self._hold(station.node, "clock", seconds):
            return ""
        right_s, step_s = station.clock_error_s, random.choice([-1, 1]) * random.choice([200, 900, 3 * 3600, 6 * 3600])
        station.clock_error_s, station.synchronised = right_s + step_s, random.choice([False, False, None])

        def correct() -> None:
            station.clock_error_s, station.synchronised = right_s, True

        self._events.after(seconds, correct)
        return f"{station.node}'s clock is out by {step_s} s, and its system says synchronised={station.synchronised}"

    def trip_cable(self, seconds: float) -> str:
        parent, child = self._random.choice(self._lines)
        if not self._hold(child, "cable", seconds):
            return ""
        self._world.plant.open_line(child)
        self._change_after(seconds, partial(self._world.plant.open_line, child, False))
        return f"the cable from {parent} to {child} trips"

    def device_fault(self, seconds: float) -> str:
        station, random = self._station(), self._random
        how = random.choice(["dead", "deaf", "tripped", "blind"])
        device = random.choice(["battery", "diesel", "pv"] + [*station.site.meters.values(), "town"] * (how == "dead"))
        if how == "tripped":
            device = random.choice(["diesel", "pv"])
            self._world.plant.trip(station.node, device)
            self._events.after(seconds, partial(self._world.plant.trip, station.node, device, False))
        elif how == "blind":
            device, reading = device, "soc" if device == "battery" else "power_kw"
            station.unread.add((device, reading))
            self._events.after(seconds, partial(station.unread.discard, (device, reading)))
        else:
            ailing = station.dead if how == "dead" else station.deaf
            ailing.add(device)
            self._events.after(seconds, partial(ailing.discard, device))
        return f"{station.node}'s {device} is {how}"

    def disturb(self, seconds: float) -> str:
        node, asset, factor = self._station().node, self._random.choice(["town", "pv"]), self._random.uniform(0.2, 2.0)
        self._world.plant.disturb(node, asset, factor)
        self._events.after(seconds, partial(self._world.plant.disturb, node, asset))
        return f"{node}'s {asset} is at {factor:.2f} of its forecast"

    def operate(self, seconds: float) -> str:
        station, random, minutes = self._station(), self._random, seconds / 60
        asset = random.choice(["battery", "diesel", "pv"])
        power_kw = random.uniform(-1.2, 1.2) * getattr(station.site.assets[asset], "rated_kw", 0.0)
        orders: list[Order] = [Hold(asset=asset, power_kw=power_kw, minutes=minutes)] * 2
        order = random.choice([*orders, OutOfService(asset=asset, minutes=minutes), Shadow(minutes=minutes)])
        with suppress(InputError):  # an order beyond the device's limits is to be refused
            station.order(order)
        return f"{station.node} is given {order}"

    def replay(self, seconds: float) -> str:
        self._every(seconds, lambda old: old)
        return "old messages are delivered again"

    def mangle(self, seconds: float) -> str:
        """MQTT runs over TCP, so what arrives spoilt is cut short or is something else, and not a flipped digit."""
        spoilers: list[Callable[[bytes], bytes]] = [
            lambda payload: payload[: self._random.randrange(len(payload))],
            lambda payload: self._random.randbytes(len(payload)),
            lambda payload: payload + bytes(300_000),
        ]
        self._every(seconds, lambda old: Publication(old.topic, self._random.choice(spoilers)(old.payload)))
        return "spoilt messages are delivered"

    def solver_fault(self, seconds: float) -> str:
        station = self._station()
        if not self._hold(station.node, "solver", seconds):
            return ""
        if self._random.random() < 0.5:
            self._events.after(seconds, partial(setattr, station, "solve_s", station.solve_s))
            station.solve_s = 3.0
            station.order(Replan())
            return f"{station.node}'s solver is slow"
        station.on_job.append(break_solver)
        self._events.after(seconds, partial(station.on_job.remove, break_solver))
        station.order(Replan())
        return f"{station.node}'s solver fails"

    def _strike(self, kind: Strike, seconds: float) -> None:
        def strike() -> None:
            if what := kind(seconds):
                self._tell(f"FAULT for {seconds:.0f} s: {what}")

        self._world.change(strike)

    def _change_after(self, delay_s: float, action: Callable[[], object]) -> None:
        self._events.after(delay_s, partial(self._world.change, action))

    def _station(self) -> ControllerHost:
        return self._random.choice(list(self._world.stations.values()))

    def _hold(self, node: str, what: str, seconds: float) -> bool:
        """Two faults of one thing at once could not each put it back."""
        if (node, what) in self._held:
            return False
        self._held.add((node, what))
        self._events.after(seconds + 1e-3, partial(self._held.discard, (node, what)))
        return True

    def _every(self, seconds: float, change: Callable[[Publication], Publication]) -> None:
        def inject() -> None:
            if self._network.past:
                self._network.inject(change(self._random.choice(self._network.past)))

        for _ in range(40):
            self._events.after(self._random.uniform(0, seconds), inject)

    def _mangled(self, data: bytes) -> bytes:
        at = self._random.randrange(len(data))
        return data[:at] + bytes([data[at] ^ 1 << self._random.randrange(8)]) + data[at + 1 :]


class _BrokenAgent:
    def __getattr__(self, name: str) -> object:
        raise MemoryError("the solver broke")


def break_solver(job: Job) -> None:
    assert isinstance(job, SolverJob)
    job.agent = _BrokenAgent()  # type: ignore[assignment]
