"""The cluster as a tree. Its shape is public; flows and prices are known only at this controller's own nodes."""

from collections.abc import Mapping

from edge_runtime.config.cluster import Cluster
from edge_runtime.config.equivalent_line import EquivalentLine
from edge_runtime.control.operator.status import LinkStatus
from edge_runtime.report.html import Content, Html, note, number, price, section, tag
from edge_runtime.web.daemon_bridge import Snapshot
from edge_runtime.web.overview import counted, duration
from edge_runtime.web.page.widgets import badge
from edge_runtime.whole_cluster.settlement import GRID

_MOST_NODES = 7  # or all the neighbours, if they are more
_MOST_ACROSS = 3  # a wider tree scrolls
_BOX_WIDTH, _BOX_HEIGHT, _ROW_HEIGHT, _COLUMN_WIDTH = 104, 44, 106, 116
_SYMBOL_HEIGHT = 16
_LONGEST_NAME = 13
_TONES = {"up": "ok", "waiting": "plain", "lost": "critical", "refused": "warning"}


def cluster(snapshot: Snapshot, hosted_prices: Mapping[str, float]) -> Html:
    view, site = snapshot.overview, snapshot.site
    links = [_link(link) for link in view.links if link.peer not in site.nodes]
    diagram = _Diagram(snapshot, {**hosted_prices, view.island: view.price})
    hidden = len(site.cluster.nodes.keys() - diagram.children.keys())
    more = f"{counted(hidden, 'more node')} not drawn. " if hidden else ""
    privacy = "Other islands keep their prices and flows to themselves." if links else ""
    return section("The cluster", tag("div.scroll", diagram.draw()), tag("ul.links", links), note(more, privacy))


def _link(link: LinkStatus) -> Html:
    facts = ["never heard" if link.heard_s_ago is None else f"heard {duration(link.heard_s_ago)} ago"]
    if link.health != "up" and link.detail:
        facts = [link.detail]
    if link.planned_kw:
        facts.append(f"planned {number(abs(link.planned_kw), 'kW')} {'from' if link.planned_kw >= 0 else 'to'} it")
    cable = badge("cable open", "critical") if link.cable_open else None
    health = badge(f"link {link.health}", _TONES[link.health])
    return tag("li", tag("strong", link.peer), health, cable, tag("span.note", "; ".join(facts)))


def _nearest(cluster: Cluster, own: tuple[str, ...]) -> list[str]:
    """A connected part of the tree, with this island and all its neighbours."""
    found = [own[0]]
    for name in found:
        node = cluster.nodes[name]
        onward = [other for other in (node.parent, *node.children) if other and other not in found]
        if name in own or len(found) + len(onward) <= _MOST_NODES:
            found += onward
    return [name for name in cluster.nodes if name in found]


class _Diagram:
    """Lays out and draws the cluster's tree."""

    def __init__(self, snapshot: Snapshot, prices: Mapping[str, float | None]) -> None:
        self._view, self._site, self._prices = snapshot.overview, snapshot.site, prices
        self._control, cluster = snapshot.status.control, snapshot.site.cluster
        shown = _nearest(cluster, snapshot.site.nodes)
        self.children = {name: [child for child in cluster.nodes[name].children if child in shown] for name in shown}
        self._top = shown[0]
        if cluster.grid and cluster.network.root == self._view.island:
            self._top, self.children[GRID] = GRID, [self._top]
        plain = all(
            not node.line or (node.line.kind, node.line.circuits) == ("cable", 1) for node in cluster.nodes.values()
        )
        self._row_height = _ROW_HEIGHT + _SYMBOL_HEIGHT * (not plain)
        self._places: dict[str, tuple[float, int]] = {}  # column and row
        self._columns = 0
        self._place(self._top, 0)

    def draw(self) -> Html:
        cables = [self._cable(name, child) for name, children in self.children.items() for child in children]
        return tag(
            "svg.diagram",
            cables,
            map(self._box, self._places),
            width=self._columns * _COLUMN_WIDTH if self._columns > _MOST_ACROSS else "100%",
            height=max(row for _, row in self._places.values()) * self._row_height + _BOX_HEIGHT + 4,
            role="img",
            aria_label="The cluster's nodes and cables",
        )

    def _place(self, name: str, row: int) -> None:
        first = self._columns
        for child in self.children[name]:
            self._place(child, row + 1)
        self._columns = max(self._columns, first + 1)
        self._places[name] = (first + self._columns) / 2, row

    def _at(self, name: str) -> tuple[str, int]:
        column, row = self._places[name]
        return f"{100 * column / self._columns:.2f}%", row * self._row_height + 2

    def _box(self, name: str) -> Html:
        (x, y), cluster = self._at(name), self._site.cluster
        kind = "own" if name == self._view.island else "known" if name in self._site.nodes else "other"
        fact = "grid tie" if cluster.grid and name == cluster.network.root else ""
        if cluster.transformers and name != GRID:
            fact = ", ".join(filter(None, [fact, f"{cluster.nodes[name].voltage_kv:g} kV"]))
        if self._prices.get(name) is not None:
            fact = price(self._prices[name], f"{cluster.currency}/kWh")
        label = "grid" if name == GRID else name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        return tag(
            f"svg.node.{kind}",
            tag("title", name),
            tag("rect", x=-_BOX_WIDTH // 2, width=_BOX_WIDTH, height=_BOX_HEIGHT, rx=8),
            tag("text.name", label, y=19 if fact else 27),
            tag("text", fact, y=35),
            x=x,
            y=y,
        )

    def _cable(self, parent: str, child: str) -> Html:
        (x1, y1), (x2, y2) = self._at(parent), self._at(child)
        bus, (tone, label) = y1 + _BOX_HEIGHT + 14, self._state(parent, child)
        lines = [(x1, y1 + _BOX_HEIGHT, x1, bus), (x1, bus, x2, bus), (x2, bus, x2, y2)]
        drawn: list[Content] = [tag("line", x1=a, y1=b, x2=c, y2=d) for a, b, c, d in lines]
        if parent != GRID and (line := self._site.cluster.nodes[child].line):
            drawn.append(self._symbol(parent, line, x2, y2))
        if label:
            pill = tag("rect", x=-_BOX_WIDTH // 2, width=_BOX_WIDTH, height=22, rx=11)
            drawn.append(tag("svg.flow", pill, tag("text", label, y=15), x=x2, y=bus + 13))
        return tag(f"g.cable.{tone}", drawn)

    def _symbol(self, parent: str, line: EquivalentLine, x: str, y: int) -> Content:
        """Just above the child's box: a transformer's two circles, and the number of circuits in parallel."""
        marks, words = [], counted(line.circuits, line.kind)
        if line.kind == "transformer":
            marks += [tag("circle", cy=cy, r=6) for cy in (-17, -9)]
            words += f", {self._site.cluster.nodes[parent].voltage_kv:g} kV to {line.voltage_kv:g} kV"
        if line.circuits > 1:
            marks.append(tag("text", f"\N{MULTIPLICATION SIGN}{line.circuits}", x=20, y=-8))
        return tag("svg.symbol", tag("title", words), marks, x=x, y=y) if marks else None

    def _state(self, parent: str, child: str) -> tuple[str, str]:
        if parent == GRID:
            record, meter = self._control.plan, self._view.devices.get(self._site.grid_meter or "")
            reading = meter.readings["power_kw"].value if meter and "power_kw" in meter.readings else None
            planned_kw = record.plan.upstream.power_kw[self._control.step or 0] if record else None
            if any(alarm.key == "cable:grid" for alarm in self._view.alarms):
                return "critical", "open"
            return "ok", _flow(reading if isinstance(reading, float) else None, planned_kw, 1)
        link = next((link for link in self._view.links if {link.node, link.peer} == {parent, child}), None)
        if link is None:
            return "unknown", ""
        if link.cable_open:
            return "critical", "open"
        tone = "ok" if link.health == "up" else "plain" if link.health == "waiting" else "warning"
        return tone, _flow(link.measured_kw, link.planned_kw, 1 if link.node == child else -1)


def _flow(measured_kw: float | None, planned_kw: float | None, downward: int) -> str:
    power_kw = planned_kw if measured_kw is None else measured_kw
    if power_kw is None:
        return ""
    arrow = "" if abs(power_kw) < 0.05 else "▼ " if power_kw * downward > 0 else "▲ "
    return f"{arrow}{number(abs(power_kw), 'kW')}{' plan' * (measured_kw is None)}"
