"""A merit order: the whole cluster as one busbar, whose cheapest power is taken first."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from edge_runtime.config.assets import Engine
from simulators.plant.conditions import Key

GRID: Key = ("", "")
_CURVE_BLOCKS = 4
_MOST_TO_COMBINE = 5  # with more engines than this, they are started down a priority list


class MeritBlock(NamedTuple):
    price: float
    key: Key
    width_kw: float


@dataclass(frozen=True)
class Lineup:
    """Some engines that run together."""

    keys: frozenset[Key]
    least_kw: dict[Key, float]
    low_kw: float
    high_kw: float
    least_cost: float  # an hour
    blocks: list[MeritBlock]


class EnginePool:
    def __init__(self, engines: Mapping[Key, Engine]) -> None:
        self.engines = engines
        self._blocks = {key: list(_blocks(key, engine)) for key, engine in engines.items()}
        self.cheapest_per_kwh = min((block.price for some in self._blocks.values() for block in some), default=math.inf)
        self._priority = sorted(engines, key=lambda key: engines[key].dearest_cost_per_kwh)
        self._lineups: dict[frozenset[Key], Lineup] = {}
        self._choices: dict[tuple[frozenset[Key], ...], list[Lineup]] = {}

    def lineup(self, keys: frozenset[Key]) -> Lineup:
        if keys not in self._lineups:
            engines = {key: self.engines[key] for key in self._priority if key in keys}
            self._lineups[keys] = Lineup(
                keys,
                {key: engine.min_kw for key, engine in engines.items()},
                sum(engine.min_kw for engine in engines.values()),
                sum(engine.max_kw for engine in engines.values()),
                sum(float(engine.cost_per_hour(np.array(engine.min_kw))) for engine in engines.values()),
                [block for key in engines for block in self._blocks[key]],
            )
        return self._lineups[keys]

    def choices(self, running: frozenset[Key], must: frozenset[Key], barred: frozenset[Key]) -> list[Lineup]:
        """The line-ups worth comparing. The one nearest to the present comes first, and so wins a tie."""
        if (running, must, barred) not in self._choices:
            free = [key for key in self._priority if key not in must | barred]
            sets: list[Collection[Key]] = [running - barred]
            if len(free) <= _MOST_TO_COMBINE:
                sets += [some for count in range(len(free) + 1) for some in combinations(free, count)]
            else:
                sets += [free[:count] for count in range(len(free) + 1)] + [(running - barred) ^ {key} for key in free]
            self._choices[running, must, barred] = list(map(self.lineup, dict.fromkeys(map(must.union, sets))))
        return self._choices[running, must, barred]


def _blocks(key: Key, engine: Engine) -> Iterator[MeritBlock]:
    curved = engine.cost_per_kw2h or (engine.fuel and len(engine.consumption_curve) > 2)
    edges_kw = np.linspace(engine.min_kw, engine.max_kw, _CURVE_BLOCKS + 1 if curved else 2)
    for (low_kw, low_cost), (high_kw, high_cost) in pairwise(
        zip(edges_kw, engine.cost_per_hour(edges_kw), strict=True)
    ):
        if high_kw > low_kw:
            yield MeritBlock(float((high_cost - low_cost) / (high_kw - low_kw)), key, float(high_kw - low_kw))


def fill(blocks: Iterable[MeritBlock], power_kw: float, powers_kw: dict[Key, float]) -> float:
    """Adds `power_kw` in all to `powers_kw`, from the cheapest blocks. Returns what that costs an hour."""
    cost = 0.0
    for price, key, width_kw in sorted(blocks):
        taken_kw = min(width_kw, max(power_kw, 0.0))
        powers_kw[key] = powers_kw.get(key, 0.0) + taken_kw
        cost, power_kw = cost + price * taken_kw, power_kw - taken_kw
    return cost
