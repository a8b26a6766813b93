"""The status in Prometheus's text format, and in its base units. Names and labels are public."""

from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edge_runtime.control.records import Rung
from edge_runtime.web.daemon_bridge import Snapshot

_Samples = dict[tuple[str, ...], float | None]


def exposition(snapshot: Snapshot) -> bytes:
    return generate_latest(_Metrics(snapshot))


def _family(name: str, meaning: str, samples: _Samples | float | None, labels: str = "") -> Metric:
    """What is not known is left out, never given as zero."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"skerry_{name}", meaning, labels=labels.split())
    for values, value in (samples if isinstance(samples, dict) else {(): samples}).items():
        if value is not None:
            family.add_metric(values, float(value) * (1000 if name.endswith("_watts") else 1))
    return family


class _Metrics(Collector):
    """Collects the metric families of one status."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._status, self._view = snapshot.status, snapshot.overview

    def collect(self) -> Iterator[Metric]:
        yield from self._daemon()
        yield from self._planning()
        yield from self._plant()

    def _daemon(self) -> Iterator[Metric]:
        status, view = self._status, self._view
        identity: _Samples = {(view.version, view.cluster, view.island, view.currency): 1}
        yield _family("info", "Which daemon this is", identity, "version cluster island currency")
        yield _family("healthy", "1 while control cycles succeed", view.healthy)
        yield _family("uptime_seconds", "Time since the start", status.uptime_s)
        yield _family("cycles_total", "Control cycles", status.cycles)
        yield _family("failed_cycles_total", "Control cycles that failed", status.failed_cycles)
        yield _family("cycle_seconds", "How long the last control cycle took", status.cycle_took_s)
        yield _family("shadow", "1 while nothing is written to devices", view.shadow)
        yield _family("overrides", "Overrides in force", len(view.overrides))
        alarms: _Samples = {(s,): sum(alarm.severity == s for alarm in view.alarms) for s in ("warning", "critical")}
        yield _family("alarms", "Alarms that stand", alarms, "severity")
        yield _family("alarm", "1 for each alarm", {(a.key, a.severity): 1 for a in view.alarms}, "key severity")

    def _planning(self) -> Iterator[Metric]:
        view, run = self._view, self._view.negotiation
        ended = run if run and run.stage != "working" else None
        left_s = view.plan_until.timestamp() - view.time.timestamp() if view.plan_until else 0
        yield _family("rung", "1 for the present rung", {(rung.value,): rung is view.rung for rung in Rung}, "rung")
        yield _family("plan_remaining_seconds", "Time until the plan in force ends", left_s)
        yield _family("price_per_kwh", "The island's nodal price", view.price)
        yield _family("negotiation_rounds", "Rounds of the last run", ended.rounds if ended else None)
        yield _family("negotiation_seconds", "Length of the last run", ended.seconds if ended else None)
        links = {(link.node, link.peer): link for link in view.links}
        yield _family("link_up", "1 while a link is up", {k: v.health == "up" for k, v in links.items()}, "node peer")
        flows: _Samples = {
            (*ends, source): getattr(link, f"{source}_kw")
            for ends, link in links.items()
            for source in ("planned", "measured")
        }
        yield _family("cable_power_watts", "Flow toward the node", flows, "node peer source")

    def _plant(self) -> Iterator[Metric]:
        view, devices = self._view, self._view.devices.items()
        imports: _Samples = {("planned",): view.planned_import_kw, ("measured",): view.measured_import_kw}
        yield _family("import_watts", "The island's net import", imports, "source")
        powers: _Samples = {
            (name, asset.kind, source): getattr(asset, f"{source}_kw")
            for name, asset in view.assets.items()
            for source in ("planned", "setpoint", "measured")
        }
        yield _family("asset_power_watts", "Positive when it feeds the island", powers, "asset kind source")
        yield _family("asset_soc_ratio", "State of charge", {(n,): a.soc for n, a in view.assets.items()}, "asset")
        yield _family("device_up", "1 while it gives good readings", {(n,): d.up for n, d in devices}, "device")
        yield _family("reading_age_seconds", "Age of its newest reading", {(n,): d.age_s for n, d in devices}, "device")
