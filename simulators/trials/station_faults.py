"""The faults of a power station's trial."""

import math
from functools import partial
from typing import Any

from edge_runtime.config.assets import Engine, Renewable, Storage
from edge_runtime.control.effects import Effects
from edge_runtime.control.operator.orders import OutOfService, Shadow
from simulators.plant import Defects
from simulators.plant.conditions import Key
from simulators.trials.faults import Faults, Strike
from simulators.trials.host import ControllerHost

_CLOUD_STEP_S = 3.0


class StationFaults(Faults):
    """Faults of the plant, and those of its controllers that bear on supply."""

    LENGTHS_S = (40, 120, 250, 600)
    FIRST_S = 30.0

    def kinds(self) -> list[Strike]:
        kinds: list[Strike] = [self.trip, self.fail_to_start] * 3
        kinds += [self.step_load, self.cloud, self.relieve, self.restart] * 2
        kinds += [self.manual, self.derate, self.derate, self.lose_feeder, self.step_clock, self.shadow]
        return kinds + [self.trip_cable, self.partition] * 2 * bool(self._lines)

    def trip(self, seconds: float) -> str:
        flagged = self._random.random() < 0.5
        key = self._pick((Engine, Storage))
        struck = self._impair(key, seconds, tripped=flagged, shut_down=not flagged)
        return struck and f"{struck} {'trips' if flagged else 'stops, with no flag'}"

    def fail_to_start(self, seconds: float) -> str:
        """It strikes whichever set is next told to start, so another fault follows that may call for one."""
        late_s, hosts = self._random.choice([math.inf, math.inf, 30.0]), self._world.stations.values()
        how = "not start" if late_s == math.inf else "start late"

        def intercept(host: ControllerHost, effects: Effects) -> None:
            for name, command in effects.commands.items():
                at_rest = command.running and not self._world.plant.read(host.node, name)["running"]
                if at_rest and (struck := self._impair((host.node, name), seconds + 200, late_start_s=late_s)):
                    self._tell(f"FAULT for {seconds + 200:.0f} s: {struck} will {how}")
                    for one in hosts:
                        one.on_effects = [listener for listener in one.on_effects if listener is not intercept]
                    return

        for host in hosts:
            host.on_effects.append(intercept)
        cause = self._random.choice([self.trip, self.step_load, self.relieve])
        self._events.after(1, partial(self._strike, cause, seconds + 200))
        return ""

    def manual(self, seconds: float) -> str:
        struck = self._impair(self._pick(Engine), seconds, manual=True)
        return struck and f"{struck} is put in manual"

    def derate(self, seconds: float) -> str:
        share = self._random.choice([0.2, 0.5])
        struck = self._impair(self._pick(Storage), seconds, derating=share)
        return struck and f"{struck} is derated to {share:.0%}"

    def relieve(self, seconds: float) -> str:
        if not (key := self._pick(Engine)):
            return ""
        self._world.host[key[0]].order(OutOfService(asset=key[1], minutes=seconds / 60))
        return f"{'/'.join(key)} is ordered out of service"

    def step_load(self, seconds: float) -> str:
        return self._scale_town(self._random.uniform(1.1, 1.5), seconds)

    def lose_feeder(self, seconds: float) -> str:
        return self._scale_town(self._random.uniform(0.4, 0.75), seconds)

    def cloud(self, seconds: float) -> str:
        """A renewable fades and then comes back, each within some seconds."""
        if not (key := self._pick(Renewable)) or not self._hold(key[0], key[1], seconds + 30):
            return ""
        least, steps = self._random.uniform(0.05, 0.5), self._random.choice([1, 3, 6])
        for step in range(1, steps + 1):
            lost = (1 - least) * step / steps
            self._change_after((step - 1) * _CLOUD_STEP_S, partial(self._world.plant.disturb, *key, 1 - lost))
            self._change_after(seconds + step * _CLOUD_STEP_S, partial(self._world.plant.disturb, *key, least + lost))
        return f"{'/'.join(key)} falls to {least:.0%}, in {steps} step(s)"

    def restart(self, seconds: float) -> str:
        """A crash is over before the devices' watchdogs run out. A clean stop can last."""
        station, clean = self._station(), self._random.random() < 0.6
        down_s = seconds if clean else self._random.uniform(3, 40)
        if not self._hold(station.node, "power", down_s):
            return ""
        (station.stop if clean else station.crash)()
        self._change_after(down_s, station.boot)
        return f"{station.node}'s controller {'is stopped' if clean else f'crashes, for {down_s:.0f} s'}"

    def shadow(self, seconds: float) -> str:
        station = self._station()
        station.order(Shadow(minutes=seconds / 60))
        self._change_after(seconds, lambda: None)  # so that its return is followed closely
        return f"{station.node} is put in shadow mode"

    def _pick(self, kind: type | tuple[type, ...]) -> Key | None:
        """One that is on line."""
        plant = self._world.plant
        keys = [
            (node, name)
            for node, file in plant.folder.islands.items()
            for name, asset in file.island.assets.items()
            if isinstance(asset, kind) and plant.unit(node, name).connected
        ]
        return self._random.choice(keys) if keys else None

    def _impair(self, key: Key | None, seconds: float, **defects: Any) -> str:
        """Returns the asset's name, or nothing if there is none or it has a fault already."""
        if not key or not self._hold(key[0], key[1], seconds):
            return ""
        self._world.plant.impair(*key, Defects(**defects))
        self._change_after(seconds, partial(self._world.plant.impair, *key, Defects()))
        return "/".join(key)

    def _scale_town(self, factor: float, seconds: float) -> str:
        node = self._station().node
        if not self._hold(node, "town", seconds):
            return ""
        self._world.plant.disturb(node, "town", factor)
        self._change_after(seconds, partial(self._world.plant.disturb, node, "town"))
        return f"{node}/town goes to {factor:.0%}"
