"""The grid's charge on each calendar month's highest import, worked out from rows of history."""

from calendar import monthrange
from collections import defaultdict
from datetime import datetime

from edge_runtime.config.cluster import Cluster

_DAY_S = 86400


class ReplayedPeakCharge:
    """Takes rows in order. A part of a month bears that part of the charge on its own peak."""

    def __init__(self, cluster: Cluster) -> None:
        self._zone, self._step_minutes = cluster.zone, cluster.step_minutes
        self._price = cluster.grid.peak_price_per_kw_month if cluster.grid else 0.0
        self._peaks_kw: dict[tuple[int, int], float] = defaultdict(float)
        self._compared_s: dict[tuple[int, int], float] = defaultdict(float)
        self._step: tuple[tuple[int, int], float] | None = None  # its month, and when it began
        self._mean_kw = 0.0

    def add(self, start: datetime, minutes: int, import_kwh: float, compared_s: float) -> None:
        """Where rows do not divide the tariff's step, each stands for a step."""
        if not self._price:
            return
        local, step_minutes = start.astimezone(self._zone), self._step_minutes
        step_minutes = minutes if step_minutes % minutes else step_minutes
        month = local.year, local.month
        if (step := (month, start.timestamp() - 60 * (local.minute % step_minutes))) != self._step:
            self._close()
            self._step, self._mean_kw = step, 0.0
        self._mean_kw += import_kwh * 60 / step_minutes
        self._compared_s[month] += compared_s

    def cost(self) -> float:
        self._close()
        shares = {month: s / (monthrange(*month)[1] * _DAY_S) for month, s in self._compared_s.items()}
        return self._price * sum(self._peaks_kw[month] * min(share, 1.0) for month, share in shares.items())

    def _close(self) -> None:
        if self._step:
            month = self._step[0]
            self._peaks_kw[month] = max(self._peaks_kw[month], self._mean_kw)
