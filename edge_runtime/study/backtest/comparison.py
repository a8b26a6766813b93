"""The four runs of a backtest, and what comes of them."""

import math
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import asdict, replace

from edge_runtime.config.assets import Engine
from edge_runtime.config.control import ControlSettings
from edge_runtime.config.files import ClusterFolder
from edge_runtime.study.backtest.accounts import Accounts, replacement_price
from edge_runtime.study.backtest.controllers import Controllers
from edge_runtime.study.backtest.logbook import Logbook
from edge_runtime.study.backtest.lower_bound import lower_bound
from edge_runtime.study.backtest.period import Period
from edge_runtime.study.backtest.replay import replay
from edge_runtime.study.backtest.tuning import CYCLE_CHARGING, LOAD_FOLLOWING, ladders, tune

TITLES = {
    "skerry": "Skerry",
    "load_following": "Load following",
    "cycle_charging": "Cycle charging",
    "perfect_foresight": "Perfect foresight",
}
RULES = ("load_following", "cycle_charging")
# With nothing to learn, two plans a day will do. The second half of each is never carried out.
_FORESIGHT = ControlSettings(day_ahead_at=(), rolling_minutes=720)

Tell = Callable[[str, str, bool], None]  # a run's title, how far it is, and whether that is its last word


class BacktestRun(Accounts, frozen=True, kw_only=True):
    settings: dict[str, float | bool]
    above_bound: float | None = None
    plans: int | None = None
    failed_plans: int | None = None


class Comparison(Struct, frozen=True, kw_only=True, rename={"first": "from", "last": "to"}):
    """What `--json` prints: add keys, and change none."""

    format: int = 1
    cluster: str
    currency: str
    first: date
    last: date
    replacement_price_per_kwh: float
    lower_bound: float | None  # on the cost of any run
    runs: dict[str, BacktestRun]
    notes: list[str]


class Backtest(NamedTuple):
    result: Comparison
    period: Period
    logbooks: dict[str, Logbook]


def compare(folder: ClusterFolder, first: date, last: date, settings: ControlSettings, tell: Tell) -> Backtest:
    period, runs, logbooks = Period.of(folder, first, last), {}, {}
    notes, days = list(period.notes), (last - first) // timedelta(days=1) + 1

    def tell_day(title: str, day: int) -> None:
        tell(title, f"day {day} of {days}", False)

    def tell_try(title: str, count: int) -> None:
        tell(title, f"tuning, try {count}", False)

    for name, start in (("load_following", LOAD_FOLLOWING), ("cycle_charging", CYCLE_CHARGING)):
        tuning, (accounts, logbooks[name]) = tune(period, start, partial(tell_try, TITLES[name]))
        runs[name] = BacktestRun(
            **asdict(accounts), settings={key: getattr(tuning, key) for key in ladders(period, start)}
        )
        tell(TITLES[name], _summary(accounts, folder), True)
    for name, chosen in (("skerry", settings), ("perfect_foresight", _FORESIGHT)):
        controllers = Controllers(period, chosen, foresight=chosen is _FORESIGHT)
        accounts, logbooks[name] = replay(period, controllers, partial(tell_day, TITLES[name]))
        runs[name] = BacktestRun(
            **asdict(accounts),
            settings={"rolling_minutes": chosen.rolling_minutes, "horizon_hours": chosen.horizon_hours},
            plans=controllers.plans,
            failed_plans=controllers.failed_plans,
        )
        tell(TITLES[name], _summary(accounts, folder), True)
        if controllers.failure:
            notes.append(f"{TITLES[name]}: {controllers.failed_plans} plans failed. The first: {controllers.failure}")
    bound = lower_bound(period, list(logbooks.values()))
    if bound is None:
        notes.append("The LP for the lower bound could not be solved.")
    else:
        bound = math.floor(1000 * bound) / 1000
        runs = {name: replace(run, above_bound=round(run.cost - bound, 3)) for name, run in runs.items()}
    result = Comparison(
        cluster=folder.cluster.name,
        currency=folder.cluster.currency,
        first=first,
        last=last,
        replacement_price_per_kwh=round(replacement_price(period), 6),
        lower_bound=bound,
        runs={name: runs[name] for name in TITLES},
        notes=notes + _caveats(folder, runs) + _departures(settings),
    )
    return Backtest(result, period, logbooks)


def _summary(accounts: Accounts, folder: ClusterFolder) -> str:
    cost = f"{accounts.cost:,.0f} {folder.cluster.currency}".strip()
    return f"{cost}, {accounts.unserved_kwh:,.1f} kWh unserved"


def _departures(settings: ControlSettings) -> list[str]:
    """How Skerry's run differs from a daemon left to its defaults."""
    usual = ControlSettings()
    differing = [
        f"{key} is {getattr(settings, key):g} here, and {getattr(usual, key):g} in a daemon"
        for key in ("rolling_minutes", "horizon_hours")
        if getattr(settings, key) != getattr(usual, key)
    ]
    return [
        f"Skerry's {'; its '.join(differing)}. The flags can set the daemon's own, to see what that changes."
    ] * bool(differing)


def _caveats(folder: ClusterFolder, runs: dict[str, BacktestRun]) -> list[str]:
    caveats = []
    assets = {f"{node}/{name}": a for node, file in folder.islands.items() for name, a in file.island.assets.items()}
    if unfuelled := [name for name, asset in assets.items() if isinstance(asset, Engine) and not asset.fuel]:
        named = ", ".join(unfuelled[:3]) + (f" and {len(unfuelled) - 3} more" if len(unfuelled) > 3 else "")
        caveats.append(f"Fuel and CO2 leave out engines that have no fuel table: {named}.")
    free = [name for name, asset in assets.items() if getattr(asset, "shed_cost_per_kwh", 0) is None]
    if free and any(run.unserved_kwh >= 1 for run in runs.values()):
        caveats.append(f"Energy that {free[0]} went without is not in the cost: it has no shed_cost_per_kwh.")
    if max(runs[name].over_limit_hours for name in RULES):
        caveats.append("The rules take no account of cables, and broke network limits. Keeping them would cost more.")
    return caveats
