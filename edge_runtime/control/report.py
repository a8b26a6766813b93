"""Words the controller's state: the causes of alarms, and the parts of its status."""

from collections.abc import Mapping

from edge_runtime.control.alarms import Causes, key_of
from edge_runtime.control.clock import Clock
from edge_runtime.control.delegate import Delegate
from edge_runtime.control.link import Link
from edge_runtime.control.plant import Plant
from edge_runtime.control.records import PlanRecord
from edge_runtime.control.run import Run
from edge_runtime.control.status import AssetStatus, Health, LinkStatus, ReadingStatus, RunStatus
from edge_runtime.control.steering import Decision


def _health(link: Link, clock: Clock) -> tuple[Health, str]:
    if not link.up or not clock.trusted or link.shares_time(clock.now):
        return link.health, link.detail
    if not link.theirs.time_trusted:
        return "refused", "it does not trust its own clock"
    offset_s = link.clock_offset_s(clock.now)
    return "refused", f"its clock is {abs(offset_s) / 60:.0f} min {'ahead' if offset_s > 0 else 'behind'}"


def cluster_causes(delegates: Mapping[str, Delegate], clock: Clock) -> Causes:
    causes = {}
    for node, delegate in delegates.items():
        for peer, link in delegate.neighbours.links.items():
            health, detail = _health(link, clock)
            if delegate.ledger.cables[peer].open and key_of("cable", node) not in causes:
                causes[key_of("cable", peer)] = f"The cable between {node} and {peer} is open."
            if health in ("lost", "refused") and peer not in delegates:
                kind = "peer" if health == "lost" else "peer_clock" if link.up else "peer_refused"
                causes[key_of(kind, peer)] = f"{peer} cannot be planned with: {detail}."
        # One run that fails is no news: a lost peer or a restart has that effect, and has its own alarm.
        if delegate.failures > 1 or (delegate.failures and not delegate.ledger.plan_at(clock.now.site)):
            causes["planning"] = f"Planning fails: {delegate.failure.rstrip('.')}."
    return causes


def plan_causes(record: PlanRecord, decision: Decision, missed_kw: float, *, shadow: bool, rolling: bool) -> Causes:
    # A rolling plan's end never comes, so the charge that it ends with is nobody's concern.
    concessions = [c for c in record.plan.gave_way if not (rolling and c.limit == "final_charge")]
    causes = {key_of("limit", f"{c.subject} {c.limit}"): f"The plan gives way. {c}." for c in concessions}
    if missed_kw:
        causes["exchange"] = (
            f"The island is {abs(missed_kw):.3g} kW {'short' if missed_kw > 0 else 'over'}, with no headroom left."
        )
    for name, shed_kw in decision.shed_kw.items():
        if not shadow:
            causes[key_of("shedding", name)] = f"{shed_kw:.3g} kW of {name} is being shed."
    return causes


def assets(plant: Plant, decision: Decision, record: PlanRecord | None, step: int) -> dict[str, AssetStatus]:
    plans = record.plan.assets if record else {}
    return {
        name: AssetStatus(
            kind=watch.asset.kind,
            device=watch.device,
            authority=plant.authority(name).value,
            forms_grid=name == plant.former,
            planned_kw=plans[name].power_kw[step] if name in plans else None,
            setpoint_kw=setpoint.command.power_kw if (setpoint := decision.setpoints.get(name)) else None,
            measured_kw=watch.power_kw,
            soc=None if watch.trouble and "soc" not in watch.values else watch.soc.get("battery"),
            running=watch.running,
            reason=setpoint.reason if setpoint else "",
        )
        for name, watch in plant.watches.items()
    }


def links(delegate: Delegate, clock: Clock, flows_kw: Mapping[str, float]) -> list[LinkStatus]:
    now, found = clock.now, []
    record = delegate.ledger.plan_at(now.site) if clock.trusted else None
    for peer, link in delegate.neighbours.links.items():
        agreement = planned_kw = None
        if record and (step := record.steps.index_at(now.site)) is not None:
            agreement, below = record.counts_on(peer, step) or None, record.plan.downstream.get(peer)
            above_kw = record.plan.upstream.power_kw[step] if peer == delegate.neighbours.parent else 0.0
            planned_kw = -below.power_kw[step] if below else above_kw
        health, detail = _health(link, clock)
        found.append(
            LinkStatus(
                node=delegate.node,
                peer=peer,
                health=health,
                detail=detail,
                heard_s_ago=now.monotonic_s - link.heard_s if link.last else None,
                cable_open=delegate.ledger.cables[peer].open,
                agreement=agreement,
                planned_kw=planned_kw,
                measured_kw=flows_kw.get(peer),
            )
        )
    return found


def negotiation(run: Run, now_s: float) -> RunStatus:
    return RunStatus(
        run=run.call.run,
        reason=run.call.reason,
        leader=run.call.leader,
        stage=run.stage,
        started_at=run.started_at,
        seconds=now_s - run.started_s if run.stage == "working" else run.seconds,
        rounds=run.rounds,
        residuals=run.residuals,
        failure=run.failure,
    )


def readings(plant: Plant, now_s: float) -> dict[str, dict[str, ReadingStatus]]:
    return {
        device: {
            name: ReadingStatus(value=r.value, age_s=max(now_s - r.time, 0.0), quality=r.quality.value, reason=r.reason)
            for name, r in found.items()
        }
        for device, found in plant.snapshot.items()
    }
