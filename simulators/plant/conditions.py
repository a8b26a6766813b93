"""What happens to the plant from outside: demand, weather, prices and absences, read a local day at a time."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from edge_runtime.config.assets import Vessel
from edge_runtime.config.files import ClusterFolder
from edge_runtime.config.windows import covered_share
from edge_runtime.series.horizon import Array, Horizon

Key = tuple[str, str]  # node and asset


@dataclass(frozen=True)
class Day:
    """Lists, since a step reads single values and numpy is slow at that."""

    horizon: Horizon
    recorded_kw: dict[Key, list[float]]
    out_of_service: dict[Key, list[bool]]
    berthed: dict[Key, list[bool]]
    buy_price: list[float]
    sell_price: list[float]


def load_day(folder: ClusterFolder, day: date, before: Day | None) -> Day:
    """The first day must be covered. Later, where a series has ended or has a gap, the day before repeats."""
    horizon = Horizon.of_day(day, folder.cluster.zone, folder.cluster.step_minutes)
    gaps = before is not None
    recorded_kw, out_of_service, berthed = {}, {}, {}
    for node, file in folder.islands.items():
        for name, power_kw in file.forecast_kw(horizon, gaps=gaps).items():
            recorded_kw[node, name] = _filled(power_kw, before.recorded_kw[node, name] if before else [])
        for name, asset in file.island.assets.items():
            if asset.out_of_service:
                out_of_service[node, name] = (covered_share(asset.out_of_service, horizon) > 0.5).tolist()
            if isinstance(asset, Vessel) and asset.berthed is not None:
                berthed[node, name] = (covered_share(asset.berthed, horizon) >= 0.5).tolist()
    buy, sell = folder.public.tariff(horizon, gaps=gaps) if folder.cluster.grid else np.zeros((2, horizon.steps))
    buy_price = _filled(buy, before.buy_price if before else [])
    sell_price = _filled(sell, before.sell_price if before else [])
    return Day(horizon, recorded_kw, out_of_service, berthed, buy_price, sell_price)


def _filled(values: Array, day_before: list[float]) -> list[float]:
    filled: list[float] = np.where(np.isnan(values), np.resize(day_before, len(values)), values).tolist()
    return filled
