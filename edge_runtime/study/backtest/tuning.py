"""Tune a rule with hindsight: on the very period that it is then scored on, which can only favour it."""

from collections.abc import Callable

from msgspec.structs import replace

from edge_runtime.config.assets import Engine, Storage
from edge_runtime.study.backtest.accounts import Accounts
from edge_runtime.study.backtest.period import Period
from edge_runtime.study.backtest.replay import Replayed, replay
from edge_runtime.study.backtest.rules import Rule, Tuning

LOAD_FOLLOWING = Tuning()
CYCLE_CHARGING = Tuning(set_point=0.5)

_MOST_PASSES = 2
_UNPRICED_KWH = 10.0  # unserved energy is compared in such steps where no price makes it part of the cost


def ladders(period: Period, start: Tuning) -> dict[str, tuple[float | bool, ...]]:
    """The values to try for each setting that can matter on this plant."""
    assets = [asset for file in period.truth.islands.values() for asset in file.island.assets.values()]
    stores, grid = any(isinstance(asset, Storage) for asset in assets), period.truth.cluster.grid is not None
    found: dict[str, tuple[float | bool, ...]] = {}
    if stores:
        found["dear_quantile" if grid else "battery_first"] = (0.0, 0.25, 0.5, 0.75, 0.9) if grid else (False, True)
        found["power_share"] = (0.1, 0.25, 0.5, 1.0)
        if start.set_point is not None:
            found["set_point"] = (0.25, 0.5, 0.75, 1.0)
        found["floor"] = (0.0, 0.1, 0.25, 0.5)
    if any(isinstance(asset, Engine) and asset.start_cost for asset in assets):
        found["payback_hours"] = (0.3, 1.0, 3.0, 10.0)
    return found


def tune(period: Period, start: Tuning, on_try: Callable[[int], None] = lambda _: None) -> tuple[Tuning, Replayed]:
    """One setting at a time is moved along its ladder, either way, for as long as that helps."""
    tried: dict[Tuning, Accounts] = {}
    assets = [asset for file in period.truth.islands.values() for asset in file.island.assets.values()]
    unpriced = any(getattr(asset, "shed_cost_per_kwh", 0) is None for asset in assets)

    def score(tuning: Tuning) -> tuple[float, float]:
        if tuning not in tried:
            on_try(len(tried) + 1)
            tried[tuning] = replay(period, Rule(period, tuning), inspected=False).accounts
        accounts = tried[tuning]
        return unpriced * accounts.unserved_kwh // _UNPRICED_KWH, accounts.cost

    best = start
    score(best)
    for key, values in list(ladders(period, start).items()) * _MOST_PASSES:
        place = values.index(getattr(best, key))
        for side in (values[place + 1 :], values[:place][::-1]):
            for value in side:
                if score(other := replace(best, **{key: value})) > score(best):
                    break
                best = min(best, other, key=score)
    return best, replay(period, Rule(period, best))
