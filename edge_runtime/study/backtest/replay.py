"""Run the plant through a period under one way of operating it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from edge_runtime.study.backtest.accounts import Accounts, draw_up
from edge_runtime.study.backtest.inspection import Inspector
from edge_runtime.study.backtest.logbook import Logbook
from edge_runtime.study.backtest.period import Period
from simulators.plant import Plant

_DAY_S = 86400


class Operator(Protocol):
    def act(self, plant: Plant, now_s: int) -> int:
        """Read the plant and command it. Times are seconds into the period; returns when it is to act next."""


class Replayed(NamedTuple):
    accounts: Accounts
    logbook: Logbook


def replay(
    period: Period, operator: Operator, on_day: Callable[[int], None] = lambda _: None, *, inspected: bool = True
) -> Replayed:
    """`on_day` is told how many days are done. A run that is only a try at tuning need not be inspected."""
    plant, inspector = Plant(period.truth, period.horizon.start, revert_s=None), Inspector(period.truth)
    step_s, end_s = 60 * period.horizon.step_minutes, period.seconds
    logbook = Logbook(period, plant)
    now_s = act_s = days = 0
    inspect_s = step_s // 2 if inspected else end_s
    while now_s < end_s:
        if now_s == inspect_s:
            inspector.inspect(plant)
            inspect_s += step_s
        if now_s == act_s:
            act_s = operator.act(plant, now_s)
        next_s = min(act_s, inspect_s, (now_s // step_s + 1) * step_s)
        plant.advance(next_s - now_s)
        now_s = next_s
        if not now_s % step_s:
            logbook.write()
        if now_s // _DAY_S > days:
            on_day(days := now_s // _DAY_S)
    return Replayed(draw_up(period, plant, inspector), logbook)
