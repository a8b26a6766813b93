"""What a run cost, from the plant's own counters. No operator reports on itself."""

from collections import defaultdict

from msgspec import Struct

from edge_runtime.config.assets import Engine, Storage, Store
from edge_runtime.study.backtest.inspection import Inspector
from edge_runtime.study.backtest.period import Period
from simulators.plant import Plant


class Accounts(Struct, frozen=True, kw_only=True):
    """docs/backtest.md explains each key."""

    cost: float
    operating_cost: float
    stored_value: float
    fuel: dict[str, float]
    co2_kg: float | None
    engine_kwh: float
    starts: int
    peak_kw: float  # the highest of the months' peaks of import
    peak_cost: float
    bought_kwh: float
    sold_kwh: float
    curtailed_kwh: float
    unserved_kwh: float
    short_of_reserve_hours: float
    over_limit_hours: float


def replacement_price(period: Period) -> float:
    """What a kWh from a store displaces: the cheaper of the mean tariff and the best engine at full load."""
    assets = [asset for file in period.truth.islands.values() for asset in file.island.assets.values()]
    prices = [asset.dearest_cost_per_kwh for asset in assets if isinstance(asset, Engine)]
    if period.truth.cluster.grid:
        prices.append(float(period.tariff[0].mean()))
    return max(min(prices, default=0.0), 0.0)


def final_worth_per_kwh(store: Store, price: float) -> float:
    return store.discharge_efficiency * max(price - store.ac_costs_per_kwh[1], 0)


def draw_up(period: Period, plant: Plant, inspector: Inspector) -> Accounts:
    price, stored_value = replacement_price(period), 0.0
    fuel: dict[str, float] = defaultdict(float)
    every, engines = [], []
    for node, file in period.truth.islands.items():
        for name, asset in file.island.assets.items():
            every.append(totals := plant.totals(node, name))
            if isinstance(asset, Engine):
                engines.append(totals)
                if asset.fuel:
                    fuel[f"{asset.kind}_{asset.fuel_unit}"] += totals.fuel
            elif isinstance(asset, Storage):
                values = plant.read(node, name)
                for part, store in asset.stores.items():
                    gained_kwh = (values.get(f"soc_{part}", values["soc"]) - store.initial_soc) * store.capacity_kwh
                    stored_value += gained_kwh * final_worth_per_kwh(store, price)
    grid = period.truth.cluster.grid
    operating_cost = plant.grid.cost + sum(totals.cost for totals in every)
    return Accounts(
        cost=_tidy(operating_cost - stored_value),
        operating_cost=_tidy(operating_cost),
        stored_value=_tidy(stored_value),
        fuel={name: _tidy(amount) for name, amount in fuel.items()},
        co2_kg=_tidy(sum(totals.co2_kg for totals in engines)) if fuel else None,
        engine_kwh=_tidy(sum(totals.fed_kwh for totals in engines)),
        starts=sum(totals.starts for totals in engines),
        peak_kw=_tidy(max(plant.peaks_kw.values(), default=0.0)),
        peak_cost=_tidy(sum(plant.peaks_kw.values()) * (grid.peak_price_per_kw_month if grid else 0.0)),
        bought_kwh=_tidy(plant.grid.fed_kwh),
        sold_kwh=_tidy(plant.grid.drawn_kwh),
        curtailed_kwh=_tidy(sum(totals.curtailed_kwh for totals in every)),
        unserved_kwh=_tidy(sum(totals.unserved_kwh for totals in every)),
        short_of_reserve_hours=_tidy(inspector.short_of_reserve_hours),
        over_limit_hours=_tidy(inspector.over_limit_hours),
    )


def _tidy(value: float) -> float:
    return round(float(value), 3) + 0.0
