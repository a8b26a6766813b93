"""Run the plant through a period under one way of operating it."""

from collections.abc import Callable
from typing import Protocol

from edge_runtime.study.backtest.accounts import Accounts, draw_up
from edge_runtime.study.backtest.inspection import Inspector
from edge_runtime.study.backtest.period import Period
from simulators.plant import Plant

_DAY_S = 86400


class Operator(Protocol):
    def act(self, plant: Plant, now_s: int) -> int:
        """Read the plant and command it. Times are seconds into the period; returns when it is to act next."""


def replay(period: Period, operator: Operator, on_day: Callable[[int], None] = lambda _: None) -> Accounts:
    """`on_day` is told how many days are done."""
    plant, inspector = Plant(period.truth, period.horizon.start, revert_s=None), Inspector(period.truth)
    step_s, end_s = 60 * period.horizon.step_minutes, period.seconds
    now_s = act_s = days = 0
    inspect_s = step_s // 2 if inspector.has_work else end_s
    while now_s < end_s:
        if now_s == inspect_s:
            inspector.inspect(plant)
            inspect_s += step_s
        if now_s == act_s:
            act_s = operator.act(plant, now_s)
        next_s = min(act_s, inspect_s, end_s)
        plant.advance(next_s - now_s)
        now_s = next_s
        if now_s // _DAY_S > days:
            on_day(days := now_s // _DAY_S)
    return draw_up(period, plant, inspector)
