"""Load following and cycle charging, as a power station's controller runs them: on the present readings alone.

Both run the cheapest line-up of engines that carries the load with the batteries' help. Load following makes no more
than is needed. Cycle charging also loads its engines fully, from when a battery is spent until it is at its set point.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from edge_runtime.config.assets import DumpLoad, Engine, FlexibleLoad, Renewable, Storage
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.config.windows import covered_share
from edge_runtime.control.realtime.kinds.load import shedding_cost
from edge_runtime.control.realtime.merit_order import clamp
from edge_runtime.study.backtest.banks import Bank, shared_kw
from edge_runtime.study.backtest.inspection import DefaultReserve, is_slow, reserve_shortfall_kw
from edge_runtime.study.backtest.merit import GRID, EnginePool, Lineup, MeritBlock, fill
from edge_runtime.study.backtest.period import Period
from gateways.device import RELEASE, Command
from simulators.plant import Plant
from simulators.plant.conditions import Key
from simulators.plant.engines import LOADING_S, start_time_s
from simulators.plant.plant import default_formers
from simulators.plant.unit import Values

_SOONEST_S = 10
_WATCHFUL_S = 300  # between decisions, where reserves, flexible loads or a slow engine's battery change within a step
_REST = 0.1  # of the band: what load following lets a spent battery regain before it draws on it again


class Tuning(Struct, frozen=True, kw_only=True):
    """docs/backtest.md explains each key. Without a set point, the rule is load following."""

    set_point: float | None = None
    floor: float = 0.0
    power_share: float = 1.0
    battery_first: bool = False
    payback_hours: float = 3.0
    dear_quantile: float = 0.5


@dataclass(frozen=True)
class _Moment:
    """The cluster as one busbar, without its engines."""

    readings: dict[Key, Values]
    demand_kw: float  # with the cables' losses
    renewable_kw: float
    blocks: list[MeritBlock]  # renewables, and the tie from its greatest export to its greatest import
    import_kw: float
    export_kw: float  # with the dump loads
    dear: bool
    room_kw: float
    usual_kw: float
    utmost_kw: float
    owed_kw: float
    uncovered_kw: float  # of the demand and its default reserve, by the stores


class _Dispatch(NamedTuple):
    """Of two, the lesser is the better."""

    short_kw: float
    excess_kw: float
    strain_kw: float  # drawn from the batteries beyond the rule
    cost: float


class Rule:
    """A rule-based controller for the whole cluster.

    It acts whenever a series, a battery or an engine gives it cause, so it is never late.
    """

    def __init__(self, period: Period, tuning: Tuning) -> None:
        folder, self._tuning, self._grid = period.truth, tuning, period.truth.cluster.grid
        assets = {(node, name): a for node, f in folder.islands.items() for name, a in f.island.assets.items()}
        self._keys, self._step_s = list(assets), 60 * period.horizon.step_minutes
        self._fleet = EnginePool({key: asset for key, asset in assets.items() if isinstance(asset, Engine)})
        self._renewables = {key: asset for key, asset in assets.items() if isinstance(asset, Renewable)}
        loads = {key: asset for key, asset in assets.items() if isinstance(asset, Consumer)}
        self._loads = dict(sorted(loads.items(), key=lambda item: shedding_cost(item[1])))
        stores = {key: asset for key, asset in assets.items() if isinstance(asset, Storage)}
        resume = max(tuning.set_point or 0, min(tuning.floor + _REST, 1))
        self._reserve, self._any_least = DefaultReserve(folder), any(a.battery.has_min_power for a in stores.values())
        self._banks = {
            key: Bank(asset, tuning.floor, resume, tuning.power_share, self._reserve.hours.get(key, 0.0))
            for key, asset in stores.items()
        }
        self._dumps = {key: asset for key, asset in assets.items() if isinstance(asset, DumpLoad)}
        self._slow = [key for key, asset in stores.items() if is_slow(asset)]
        self._secured = {node: f.island for node, f in folder.islands.items() if f.island.security.applies}
        self._engines_form = not (self._grid or default_formers(folder) or any(s.grid_forming for s in stores.values()))
        self._buy, self._sell = (prices.tolist() for prices in period.tariff)
        self._dear_price = float(np.quantile(self._buy, tuning.dear_quantile))
        ramps = not self._grid and any(engine.ramp_kw_per_hour < math.inf for engine in self._fleet.engines.values())
        restless = self._secured or ramps or any(isinstance(load, FlexibleLoad) for load in loads.values())
        self._longest_s = _WATCHFUL_S if restless else self._step_s
        self._out_of_service = {
            key: (covered_share(engine.out_of_service, period.horizon) > 0.5).tolist()
            for key, engine in self._fleet.engines.items()
            if engine.out_of_service
        }
        self._lead_s = math.ceil(max(map(start_time_s, self._fleet.engines.values()), default=0) + LOADING_S)
        self._on = frozenset[Key]()  # told to run
        self._free_at_s: dict[Key, float] = {}  # when its minimum run or rest ends

    def act(self, plant: Plant, now_s: int) -> int:
        moment = self._read(plant, now_s)
        running = frozenset(key for key in self._fleet.engines if moment.readings[key]["breaker_closed"])
        if not now_s:
            self._take_over(running)
        running &= self._on  # the others are unloading
        chosen = self._choose(moment, now_s)
        # No engine stops until its relief runs.
        starting = chosen - running
        self._switch(chosen | running if starting else chosen, now_s)
        lineup = self._fleet.lineup(running if starting else chosen)
        powers_kw, short_kw = self._load_up(moment, lineup)
        self._command(plant, moment, powers_kw, short_kw)

        waits_s = [self._longest_s, *(bank.steady_for_s(powers_kw[key]) for key, bank in self._banks.items())]
        waits_s += [start_time_s(self._fleet.engines[key]) + 1 for key in starting]
        waits_s += [at_s - now_s for at_s in self._free_at_s.values() if at_s > now_s]
        if self._absent(now_s + self._step_s) - self._absent(now_s):
            waits_s.append(self._step_s - (now_s + self._lead_s) % self._step_s)
        return min(now_s + max(math.ceil(min(waits_s)), _SOONEST_S), (now_s // self._step_s + 1) * self._step_s)

    def _read(self, plant: Plant, now_s: int) -> _Moment:
        readings, step, grid = {key: plant.read(*key) for key in self._keys}, now_s // self._step_s, self._grid
        banks = self._banks.values()
        reserve_kw = self._reserve.for_load_kw(readings)
        weather_kw = self._reserve.for_renewables_kw({key: readings[key]["power_kw"] for key in self._renewables})
        for key, bank in self._banks.items():
            bank.read(readings[key], (reserve_kw + weather_kw) / len(banks))
        losses_kw = sum(values["power_kw"] for values in readings.values())
        blocks = [
            MeritBlock(a.unit_cost_per_kwh, key, readings[key]["available_kw"]) for key, a in self._renewables.items()
        ]
        renewable_kw, import_kw, export_kw = sum(block.width_kw for block in blocks), 0.0, 0.0
        if grid:
            losses_kw += plant.meter(plant.cluster.network.root)["power_kw"]
            most_kw = sum(values.get("rated_kw", 0.0) for values in readings.values())
            import_kw, export_kw = grid.max_import_kw, min(grid.max_export_kw, most_kw)
            sell = min(self._sell[step], self._buy[step])  # a rule does not buy in order to sell
            blocks += [MeritBlock(sell, GRID, export_kw), MeritBlock(self._buy[step], GRID, import_kw)]
        # A dump load bids its value, but never enough to call for an engine or an import.
        dear = min([self._fleet.cheapest_per_kwh, *[self._buy[step]] * bool(grid)]) - 1e-6
        blocks += [
            MeritBlock(min(a.value_per_kwh, dear), key, readings[key]["demand_kw"]) for key, a in self._dumps.items()
        ]
        export_kw += sum(readings[key]["demand_kw"] for key in self._dumps)
        demand_kw = losses_kw + sum(readings[key]["demand_kw"] for key in self._loads)
        demand_kw += sum(max(a.standby_kw - readings[key]["available_kw"], 0) for key, a in self._renewables.items())
        return _Moment(
            readings=readings,
            demand_kw=demand_kw,
            renewable_kw=renewable_kw,
            blocks=blocks,
            import_kw=import_kw,
            export_kw=export_kw,
            dear=self._buy[step] >= self._dear_price,
            room_kw=sum(bank.room_kw for bank in banks),
            usual_kw=sum(bank.usual_kw for bank in banks),
            utmost_kw=sum(bank.utmost_kw for bank in banks),
            owed_kw=sum(bank.owed_kw for bank in banks),
            uncovered_kw=demand_kw + reserve_kw - self._reserve.stores_kw(readings),
        )

    def _take_over(self, running: frozenset[Key]) -> None:
        self._on = running
        for key, engine in self._fleet.engines.items():
            if engine.initial_hours is not None:
                least_hours = engine.min_up_hours if key in running else engine.min_down_hours
                self._free_at_s[key] = 3600 * (least_hours - engine.initial_hours)

    def _switch(self, on: frozenset[Key], now_s: int) -> None:
        for key in on ^ self._on:
            engine = self._fleet.engines[key]
            self._free_at_s[key] = now_s + 3600 * (engine.min_up_hours if key in on else engine.min_down_hours)
        self._on = on

    def _choose(self, moment: _Moment, now_s: int) -> frozenset[Key]:
        """As under Skerry, a shortfall overrules a minimum rest."""
        engines = self._fleet.engines
        bound = frozenset(key for key, at_s in self._free_at_s.items() if at_s > now_s)
        must = (bound & self._on) | {key for key, engine in engines.items() if engine.must_run}
        absent = self._absent(now_s)
        for barred in (absent | (bound - self._on), absent):
            ranks = {one.keys: self._rank(moment, one) for one in self._fleet.choices(self._on, must - barred, barred)}
            best = min(ranks, key=ranks.__getitem__)
            if not any(ranks[best][:2]):
                break
        return best

    def _absent(self, now_s: int) -> frozenset[Key]:
        """The engines that are out of service, or will be by the time that a relief has started."""
        steps = slice(now_s // self._step_s, (now_s + self._lead_s) // self._step_s + 1)
        return frozenset(key for key, out in self._out_of_service.items() if any(out[steps]))

    def _rank(self, moment: _Moment, lineup: Lineup) -> tuple[float, ...]:
        engines, powers_kw = self._fleet.engines, dict(lineup.least_kw)
        dark = self._engines_form and not any(engines[key].grid_forming for key in lineup.keys)
        dispatch = self._dispatch(moment, lineup, 0.0, powers_kw)
        starts = sum(engines[key].start_cost for key in lineup.keys - self._on) / self._tuning.payback_hours
        unsafe_kw = self._short_of_reserve_kw(moment, lineup, powers_kw) if self._secured else 0.0
        if self._reserve.applies:
            weather_kw = self._reserve.for_renewables_kw(powers_kw) - sum(powers_kw[key] for key in self._renewables)
            weather_kw += sum(max(moment.readings[k]["power_kw"], 0) - max(powers_kw[k], 0) for k in self._slow)
            unsafe_kw += round(max(moment.uncovered_kw + weather_kw - lineup.high_kw, 0.0), 6)
        return dark, dispatch.short_kw, dispatch.excess_kw, unsafe_kw, dispatch.strain_kw, dispatch.cost + starts

    def _load_up(self, moment: _Moment, lineup: Lineup) -> tuple[dict[Key, float], float]:
        wanted_kw = moment.owed_kw
        if self._tuning.set_point is not None:
            cheap = bool(self._grid) and not moment.dear
            wanted_kw = max(wanted_kw, sum(b.wanted_kw for b in self._banks.values() if b.resting or cheap))
        powers_kw = dict(lineup.least_kw)
        return powers_kw, self._dispatch(moment, lineup, wanted_kw, powers_kw).short_kw

    def _dispatch(self, moment: _Moment, lineup: Lineup, charge_kw: float, powers_kw: dict[Key, float]) -> _Dispatch:
        """Fills in `powers_kw`. The batteries are charged with up to `charge_kw` of bought or generated power."""
        net_kw, most_kw = moment.demand_kw - moment.renewable_kw, lineup.high_kw + moment.import_kw
        if charge_kw:
            # While the tariff is dear, only engines charge.
            made_kw = max(min(net_kw + charge_kw, lineup.high_kw if moment.dear else most_kw), net_kw)
        else:
            spend = moment.dear if self._grid else self._tuning.battery_first
            made_kw = net_kw - moment.usual_kw * spend
        wanted_kw = net_kw - clamp(made_kw, lineup.low_kw, most_kw)
        battery_kw = clamp(wanted_kw, -moment.room_kw, moment.utmost_kw)
        battery_kw = self._share(moment, battery_kw, net_kw - most_kw, powers_kw)
        rest_kw = moment.demand_kw - battery_kw - lineup.low_kw + moment.export_kw
        cost = lineup.least_cost + fill(moment.blocks + lineup.blocks, rest_kw, powers_kw)
        strain_kw = max(battery_kw - moment.usual_kw, 0.0)
        return _Dispatch(max(round(net_kw - most_kw - battery_kw, 9), 0.0), max(-rest_kw, 0.0), strain_kw, cost)

    def _share(self, moment: _Moment, battery_kw: float, needed_kw: float, powers_kw: dict[Key, float]) -> float:
        """Returns what the stores come to between them, which a minimum power may change."""
        banks, gives, sign = self._banks, battery_kw > 0, math.copysign(1, battery_kw)
        limit = "room_kw" if not gives else "utmost_kw" if battery_kw > moment.usual_kw else "usual_kw"
        most_kw = {key: getattr(bank, limit) for key, bank in banks.items()}
        least_kw = {key: bank.least_kw[gives] for key, bank in banks.items()} if self._any_least else {}
        shares_kw = shared_kw(abs(battery_kw), most_kw, least_kw)
        if gives and self._any_least and sum(shares_kw.values()) < min(needed_kw, battery_kw) - 1e-6:
            shares_kw = shared_kw(
                max(least_kw.values()), {key: bank.utmost_kw for key, bank in banks.items()}, least_kw
            )
        powers_kw |= {key: sign * kw for key, kw in shares_kw.items()}
        return sign * sum(shares_kw.values()) if self._any_least else battery_kw

    def _short_of_reserve_kw(self, moment: _Moment, lineup: Lineup, powers_kw: dict[Key, float]) -> float:
        total_kw = 0.0
        for node, island in self._secured.items():
            readings = {}
            for name in island.assets:
                key = node, name
                unused_kw = moment.readings[key]["demand_kw"] if key in self._dumps else 0.0
                readings[name] = moment.readings[key] | {"power_kw": powers_kw.get(key, 0.0) - unused_kw}
                if key in self._fleet.engines:
                    readings[name]["breaker_closed"] = key in lineup.keys
            total_kw += reserve_shortfall_kw(island, readings)
        return round(total_kw, 6)

    def _command(self, plant: Plant, moment: _Moment, powers_kw: dict[Key, float], short_kw: float) -> None:
        for key, engine in self._fleet.engines.items():
            power_kw = powers_kw.get(key, engine.min_kw)
            plant.command(*key, Command(expires_at=math.inf, running=key in self._on, power_kw=power_kw))
        for key in (*self._renewables, *self._banks):
            plant.command(*key, Command(expires_at=math.inf, power_kw=powers_kw[key]))
        for key in self._dumps:
            plant.command(
                *key, Command(expires_at=math.inf, power_kw=powers_kw[key] - moment.readings[key]["demand_kw"])
            )
        for key, load in self._loads.items():
            demand_kw = moment.readings[key]["demand_kw"]
            shed_kw = min(short_kw, demand_kw * (1 - getattr(load, "critical_fraction", 0.0)))
            plant.command(*key, Command(expires_at=math.inf, power_kw=shed_kw - demand_kw) if shed_kw else RELEASE)
            short_kw -= shed_kw
