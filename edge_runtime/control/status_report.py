"""The parts of the status, from the controller's state."""

from collections.abc import Mapping

from edge_runtime.control.clock import SiteClock
from edge_runtime.control.operator.status import AssetStatus, Health, LinkStatus, ReadingStatus, RunStatus, SupplyStatus
from edge_runtime.control.peers.link import PeerLink
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.decision import Decision
from edge_runtime.control.records import PlanRecord
from edge_runtime.control.runs.coordinator import RunCoordinator
from edge_runtime.control.runs.run import Run


def link_health(link: PeerLink, clock: SiteClock) -> tuple[Health, str]:
    if not link.up or not clock.trusted or link.shares_time(clock.now):
        return link.health, link.detail
    if not link.theirs.time_trusted:
        return "refused", "it does not trust its own clock"
    offset_s = link.clock_offset_s(clock.now)
    return "refused", f"its clock is {abs(offset_s) / 60:.0f} min {'ahead' if offset_s > 0 else 'behind'}"


def supply(plant: IslandState, decision: Decision) -> SupplyStatus:
    return SupplyStatus(
        bus=plant.bus.state,
        frequency_hz=plant.bus.frequency_hz,
        islanded=plant.islanded,
        readable=plant.readable,
        reserve_kw=decision.reserve_kw,
        reserve_in_hand_kw=decision.reserve_in_hand_kw,
    )


def assets(plant: IslandState, decision: Decision, record: PlanRecord | None, step: int) -> dict[str, AssetStatus]:
    plans = record.plan.assets if record else {}
    return {
        name: AssetStatus(
            kind=monitor.asset.kind,
            device=monitor.device,
            authority=plant.authority(name).value,
            forms_grid=name in plant.slack,
            planned_kw=plans[name].power_kw[step] if name in plans else None,
            setpoint_kw=setpoint.command.power_kw if (setpoint := decision.setpoints.get(name)) else None,
            measured_kw=monitor.power_kw,
            soc=None if monitor.trouble and "soc" not in monitor.values else monitor.soc.get("battery"),
            running=(monitor.sequence.turning or monitor.running) if monitor.sequence else None,
            state=monitor.sequence.state if monitor.sequence else None,
            reason=setpoint.reason if setpoint else "",
            run_hours=monitor.run_hours if monitor.sequence and monitor.device else None,
        )
        for name, monitor in plant.monitors.items()
    }


def links(coordinator: RunCoordinator, clock: SiteClock, flows_kw: Mapping[str, float]) -> list[LinkStatus]:
    now, found = clock.now, []
    record = coordinator.plan_book.plan_at(now.site) if clock.trusted else None
    for peer, link in coordinator.neighbours.links.items():
        agreement = planned_kw = None
        if record and (step := record.steps.index_at(now.site)) is not None:
            agreement, below = record.counts_on(peer, step) or None, record.plan.downstream.get(peer)
            above_kw = record.plan.upstream.power_kw[step] if peer == coordinator.neighbours.parent else 0.0
            planned_kw = -below.power_kw[step] if below else above_kw
        health, detail = link_health(link, clock)
        found.append(
            LinkStatus(
                node=coordinator.node,
                peer=peer,
                health=health,
                detail=detail,
                heard_s_ago=now.monotonic_s - link.heard_s if link.last else None,
                cable_open=coordinator.plan_book.cables[peer].open,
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


def readings(plant: IslandState, now_s: float) -> dict[str, dict[str, ReadingStatus]]:
    return {
        device: {
            name: ReadingStatus(value=r.value, age_s=max(now_s - r.time, 0.0), quality=r.quality.value, reason=r.reason)
            for name, r in found.items()
        }
        for device, found in plant.snapshot.items()
    }
