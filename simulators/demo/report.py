"""What the demo prints: the day as it goes by, and then the plan against what the plant measured."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from datetime import timedelta

from edge_runtime.config.assets import Asset, Engine, Renewable, Storage
from edge_runtime.coordination.outcome import NodePlan
from simulators.plant import Plant

HOUR = timedelta(hours=1)
_GROUPS = ("load", "renewables", "engines", "stores", "grid")
PROGRESS_HEADING = f"{'hour':<6}" + "".join(f"{name + ' kW':>15}" for name in _GROUPS) + f"{'charge':>9}"


def _group(asset: Asset) -> str:
    if isinstance(asset, Renewable | Engine):
        return "engines" if isinstance(asset, Engine) else "renewables"
    return "stores" if isinstance(asset, Storage) else "load"


class Progress:
    """A line for each hour: the whole cluster's mean powers, and the batteries' charge at its end."""

    def __init__(self, plant: Plant, say: Callable[[str], None]) -> None:
        self._plant, self._say = plant, say
        self._since, self._before_kwh = plant.now, self._fed_kwh()

    def _fed_kwh(self) -> dict[str, float]:
        fed_kwh = dict.fromkeys(_GROUPS, 0.0) | {"grid": self._plant.grid.fed_kwh - self._plant.grid.drawn_kwh}
        for node, name, asset in _assets(self._plant):
            totals = self._plant.totals(node, name)
            fed_kwh[_group(asset)] += totals.fed_kwh - totals.drawn_kwh
        return fed_kwh | {"load": -fed_kwh["load"]}

    def tell(self, news: str) -> None:
        if self._plant.now - self._since >= HOUR:  # news at the stroke of an hour belongs to the next one
            self.close_hour()
        self._say(f"  {self._plant.now.astimezone(self._plant.cluster.zone):%H:%M} {news}")

    def close_hour(self) -> None:
        if self._plant.now > self._since:
            self._say(self._line())

    def _line(self) -> str:
        plant, fed_kwh = self._plant, self._fed_kwh()
        hours = (plant.now - self._since).total_seconds() / 3600
        cells = "".join(f"{_number((fed_kwh[name] - self._before_kwh[name]) / hours):>15}" for name in _GROUPS)
        stores = [plant.read(node, name) for node, name, asset in _assets(plant) if isinstance(asset, Storage)]
        capacity_kwh = sum(store["capacity_kwh"] for store in stores)
        charge = f"{sum(s['soc'] * s['capacity_kwh'] for s in stores) / capacity_kwh:.0%}" if stores else "-"
        text = f"{self._since.astimezone(plant.cluster.zone):%H:%M} {cells}{charge:>9}"
        self._since, self._before_kwh = plant.now, fed_kwh
        return text


def _assets(plant: Plant) -> list[tuple[str, str, Asset]]:
    islands = plant.folder.islands
    return [(node, name, asset) for node, file in islands.items() for name, asset in file.island.assets.items()]


@dataclass
class DayAccount:
    load_kwh: float = 0.0
    generated_kwh: float = 0.0
    import_kwh: float = 0.0
    cost: float = 0.0

    def add(self, asset: Asset, fed_kwh: float, cost: float) -> None:
        self.load_kwh -= fed_kwh * (_group(asset) == "load")
        self.generated_kwh += fed_kwh * (_group(asset) in ("renewables", "engines"))
        self.import_kwh -= fed_kwh
        self.cost += cost


def accounts(plant: Plant, plans: Mapping[str, NodePlan]) -> dict[str, tuple[DayAccount, DayAccount]]:
    """Planned and measured, for each island."""
    hours = plant.cluster.step_minutes / 60
    books = {node: (DayAccount(), DayAccount()) for node in plant.folder.islands}
    for node, name, asset in _assets(plant):
        planned, measured = plans[node].assets[name], plant.totals(node, name)
        books[node][0].add(asset, sum(planned.power_kw) * hours, sum(planned.cost))
        books[node][1].add(asset, measured.fed_kwh - measured.drawn_kwh, measured.cost)
    return books


def summary(plant: Plant, plans: Mapping[str, NodePlan]) -> str:
    books = accounts(plant, plans)
    rows = [[node, *_cells(planned, measured)] for node, (planned, measured) in books.items()]
    costs = [sum(account.cost for account in side) for side in zip(*books.values(), strict=True)]
    if plant.cluster.grid:
        root = plans[plant.cluster.network.root]
        planned = DayAccount(
            import_kwh=sum(root.upstream.power_kw) * plant.cluster.step_minutes / 60, cost=root.grid_cost
        )
        measured = DayAccount(import_kwh=plant.grid.fed_kwh - plant.grid.drawn_kwh, cost=plant.grid.cost)
        rows.append(["from the grid", *[""] * 4, *_cells(planned, measured)[4:]])
        costs = [costs[0] + planned.cost, costs[1] + measured.cost]
    rows.append(["total", *[""] * 6, *map(_number, costs)])
    titles = ("load kWh", "generated kWh", "net import kWh", f"cost {plant.cluster.currency}".strip())
    lines = _table(titles, rows)
    return "\n".join([*lines, "", *_remarks(plant, plans)])


def _cells(planned: DayAccount, measured: DayAccount) -> list[str]:
    return [_number(value) for pair in zip(astuple(planned), astuple(measured), strict=True) for value in pair]


def _table(titles: Sequence[str], rows: list[list[str]]) -> list[str]:
    rows = [["", *("planned", "measured") * len(titles)], *rows]
    first, width = max(len(row[0]) for row in rows), max(len(cell) for row in rows for cell in row[1:]) + 2
    heading = " " * first + "".join(f"{title:>{2 * width}}" for title in titles)
    return [heading, *(f"{row[0]:<{first}}" + "".join(f"{cell:>{width}}" for cell in row[1:]) for row in rows)]


def _remarks(plant: Plant, plans: Mapping[str, NodePlan]) -> list[str]:
    remarks = ["An island's cost is that of its own assets and shed load; payments between islands cancel."]
    ends = [
        (plant.read(node, name)["soc"], soc[-1], f"{node}/{name}")
        for node, name, _ in _assets(plant)
        if (soc := plans[node].assets[name].soc)
    ]
    if ends:
        measured, planned, name = max(ends, key=lambda end: abs(end[0] - end[1]))
        remarks.append(f"The store that ended furthest from its plan: {name}, at {measured:.1%} against {planned:.1%}.")
    unserved_kwh = sum(plant.totals(node, name).unserved_kwh for node, name, _ in _assets(plant))
    remarks.append(f"Load not served: {_number(unserved_kwh)} kWh.")
    conceded = [limit.within(node) for node, plan in plans.items() for limit in plan.gave_way]
    return remarks + [f"The plan gave way on {limit}." for limit in conceded]


def _number(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}" if abs(value) < 100 else f"{value:,.0f}"
