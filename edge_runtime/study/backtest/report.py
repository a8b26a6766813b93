"""A backtest's result as one HTML file, for those who decide whether to install Skerry."""

from itertools import groupby

import numpy as np

from edge_runtime.config.assets import Storage
from edge_runtime.report.assets import power_stack
from edge_runtime.report.charts import Trace, bar_chart, extent, time_chart
from edge_runtime.report.html import Html, columns, document, note, number, section, table, tag, tile, tiles
from edge_runtime.series.horizon import Array
from edge_runtime.study.backtest.comparison import RULES, TITLES, Backtest
from edge_runtime.study.backtest.merit import GRID
from edge_runtime.study.backtest.table import rows_of, settings_of

_COLOURS = {"skerry": "blue", "load_following": "orange", "cycle_charging": "brown", "perfect_foresight": "grey"}
_MOST_POINTS = 300
_SAMPLE_DAYS = 7
_COST = "Energy added to the stores is a credit, and energy taken out of them a cost. A cost below zero is a gain."


def render(backtest: Backtest) -> str:
    result, report = backtest.result, _Report(backtest)
    rows = [
        [label.replace("  ", "\N{EM SPACE}"), *(cell.replace("-", "\N{MINUS SIGN}") for cell in cells)]
        for label, cells in rows_of(result)
        if set(cells) != {"-"}
    ]
    figures = table(["", *map(TITLES.get, result.runs, result.runs)], rows)
    method = (
        "The same simulated plant was run four ways through these measured days. Skerry saw only the past. Each rule "
        "was tuned with hindsight, on these very days. No way of running the plant costs less than the lower bound, "
        "and none need reach it. Gusts, faults and failed links are not replayed."
    )
    return document(
        f"{result.cluster}: what Skerry would have saved",
        f"{result.first.day} {result.first:%B %Y} to {result.last.day} {result.last:%B %Y}",
        report.headline(),
        section("Cost", columns(report.costs(), report.savings()), report.months(), note(_COST)),
        report.energy(),
        section("How the plant was run", columns(*report.sample())),
        section("All figures", figures),
        section(
            "Method",
            tag("p", method),
            (tag("p", text) for text in result.notes),
            (note(f"{TITLES[name]}: {settings_of(run)}") for name, run in result.runs.items()),
        ),
    )


class _Report:
    """The sections of one backtest's report. Skerry is held against the cheaper rule."""

    def __init__(self, backtest: Backtest) -> None:
        self.result, self.period, self.logbooks = backtest
        self.runs, self.money, self.starts = self.result.runs, self.result.currency, self.period.horizon.starts
        self.rule = min(RULES, key=lambda name: self.runs[name].cost)

    def headline(self) -> Html:
        ours, theirs, rule = self.runs["skerry"], self.runs[self.rule], TITLES[self.rule].lower()
        saved = theirs.cost - ours.cost
        share = f"{abs(saved) / theirs.cost:.1%} of " if theirs.cost > 0 else "against "

        def against(label: str, own: float, other: float, unit: str = "") -> Html:
            return tile(label, number(own, unit, 0), f"{rule}: {number(other, unit, 0)}")

        return tiles(
            tile(
                "Saved" if saved >= 0 else "Lost", number(abs(saved), self.money, 0), f"{share}{rule}, the better rule"
            ),
            (
                against(
                    f"Fuel of {key.rpartition('_')[0].replace('_', ' ')}s",
                    used,
                    theirs.fuel[key],
                    key.rpartition("_")[2],
                )
                for key, used in ours.fuel.items()
            ),
            against("CO2", ours.co2_kg or 0, theirs.co2_kg or 0, "kg") if ours.fuel else None,
            against("Engine starts", ours.starts, theirs.starts) if ours.starts or theirs.starts else None,
            against("Highest import", ours.peak_kw, theirs.peak_kw, "kW")
            if theirs.peak_cost or ours.peak_cost
            else None,
            against("Unserved", ours.unserved_kwh, theirs.unserved_kwh, "kWh"),
        )

    def costs(self) -> Html:
        labels = [*(TITLES[name] for name in self.runs), "Lower bound"]
        costs = [*(run.cost for run in self.runs.values()), self.result.lower_bound]
        return bar_chart("Cost of the period", self.money, labels, [Trace("", costs, colour="blue")])

    def savings(self) -> Html:
        """With the stores' energy counted at each moment, or every charge would look like a loss."""
        saved = {name: self._costs(self.rule) - self._costs(name) for name in ("skerry", "perfect_foresight")}
        return self._course(f"Saved so far against {TITLES[self.rule].lower()}", self.money, saved)

    def months(self) -> Html | None:
        lengths = [(month, len(list(steps))) for month, steps in groupby(f"{start:%b %Y}" for start in self.starts)]
        if len(lengths) < 3:
            return None
        ends = np.cumsum([length for _, length in lengths]) - 1
        saved = np.diff((self._costs(self.rule) - self._costs("skerry"))[ends], prepend=0).tolist()
        return bar_chart("Saved in each month", self.money, [month for month, _ in lengths], [Trace("", saved)])

    def energy(self) -> Html | None:
        keys = {"From engines": "engine_kwh", "Bought": "bought_kwh", "Sold": "sold_kwh", "Curtailed": "curtailed_kwh"}
        keys = {label: key for label, key in keys.items() if any(getattr(run, key) >= 1 for run in self.runs.values())}
        traces = [
            Trace(TITLES[name], [getattr(run, key) for key in keys.values()], colour=_COLOURS[name])
            for name, run in self.runs.items()
        ]
        charts = [bar_chart("Totals", "kWh", list(keys), traces) if keys else None, self.stored()]
        return section("Energy", columns(*charts)) if any(charts) else None

    def stored(self) -> Html | None:
        sizes_kwh = {
            ((node, name), part): store.capacity_kwh
            for node, file in self.period.truth.islands.items()
            for name, asset in file.island.assets.items()
            if isinstance(asset, Storage)
            for part, store in asset.stores.items()
        }
        if not sizes_kwh:
            return None
        stored_kwh = {
            name: np.dot(list(sizes_kwh.values()), [self.logbooks[name].soc[key] for key in sizes_kwh])
            for name in ("skerry", self.rule)
        }
        return self._course("In the stores", "kWh", stored_kwh)

    def sample(self) -> list[Html]:
        """The days in the middle of the period, so that they are not picked for how they look."""
        count = min(_SAMPLE_DAYS * round(24 / self.period.horizon.step_hours), len(self.starts))
        steps = slice((len(self.starts) - count) // 2, (len(self.starts) + count) // 2)
        islands, stacks = self.period.truth.islands, {}
        for name in ("skerry", self.rule):
            powers_kw: dict[str, Array] = {}
            for key, power_kw in self.logbooks[name].power_kw().items():
                kind = "grid" if key == GRID else islands[key[0]].island.assets[key[1]].kind
                powers_kw[kind] = powers_kw.get(kind, 0) + power_kw[steps]
            grid_kw = powers_kw.pop("grid").tolist()
            kinds = {kind.replace("_", " "): kind for kind in powers_kw}
            by_name = {label: powers_kw[kind].tolist() for label, kind in kinds.items()}
            stacks[name] = power_stack(kinds, by_name, grid_kw if self.period.truth.cluster.grid else None, "grid")
        reach = [0, *(edge for stack in stacks.values() for edge in extent(stack))]  # one scale, to compare by eye
        return [
            time_chart(TITLES[name], "kW", self.starts[steps], self.period.horizon.step_minutes, stack, include=reach)
            for name, stack in stacks.items()
        ]

    def _course(self, title: str, unit: str, by_run: dict[str, Array]) -> Html:
        """Values at the steps' ends over the whole period, thinned to what a chart can show."""
        every = -(-len(self.starts) // _MOST_POINTS)
        ends = np.minimum(np.arange(every, len(self.starts) + every, every), len(self.starts)) - 1
        traces = [
            Trace(TITLES[name], values[ends].tolist(), colour=_COLOURS[name], dashed=name != "skerry")
            for name, values in by_run.items()
        ]
        return time_chart(title, unit, self.starts[::every], every * self.period.horizon.step_minutes, traces)

    def _costs(self, name: str) -> Array:
        return self.logbooks[name].costs_so_far()
