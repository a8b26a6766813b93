"""The island's exchange with its neighbours, in one cycle: what it may draw, what is assured, and what it reports."""

from collections.abc import Iterable

from msgspec.structs import replace

from edge_runtime.config.assets import Renewable
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.advice import PlanStep
from edge_runtime.control.realtime.dispatch import Dispatched
from edge_runtime.control.realtime.kinds.storage import charge_guard_kw
from edge_runtime.control.realtime.merit_order import LAST_RESORT, PROBE, TRIFLE, Offer, clamp
from edge_runtime.control.realtime.power_management.area import Area, ImportBand, SupplyReport
from edge_runtime.control.realtime.power_management.line_up import LoadDependentStart, Situation
from edge_runtime.control.realtime.power_management.renewable_cap import NEIGHBOURS_ROOM, governors_room_kw
from edge_runtime.control.realtime.power_management.supply import Supply
from edge_runtime.control.realtime.slow_stores import untapped_kw

_LASTING_HOURS = 2 / 60
_NEAR_PRICE = 0.12  # of the planned price
_SILENT_SLACK = 0.1  # of the load: the change that a silent neighbour which holds the frequency is trusted to take


def silent_import_kw(plant: IslandState, area: Area, import_kw: float) -> float:
    """The part of the island's import that comes from neighbours that do not report."""
    if not area.silent or plant.bus.dead:
        return 0.0
    if all(name in plant.flows_kw for name in area.silent):
        return sum(plant.flows_kw[name] for name in area.silent)
    reporting = {name: cable.report for name, cable in area.cables.items() if cable.report}
    return import_kw - sum(plant.flows_kw.get(name, -report.draw_kw) for name, report in reporting.items())


def assured_kw(plant: IslandState, area: Area, supply: Supply, silent_kw: float) -> float:
    """A neighbour that says nothing is counted on for what it is seen to give, and has taken over nothing more."""
    if not area.silent or plant.bus.dead or plant.former or area.band:
        return silent_kw
    if plant.bus.under_frequency:
        return min(silent_kw, 0.0)
    if any(plant.monitors[name].running for name in plant.engines):
        return silent_kw
    return silent_kw + supply.reserve_kw - supply.local_reserve_kw + _SILENT_SLACK * supply.load_kw


def offer_within(band: ImportBand, plant: IslandState, plan: PlanStep | None) -> Offer:
    """The planned import, within what the island that holds the frequency can give and take."""
    planned_kw = plan.import_kw if plan else 0.0
    power_kw = max(min(planned_kw, band.most_kw), min(band.useful_kw, band.limit_kw), band.least_kw)
    costs = [m.asset.unit_cost_per_kwh for m in plant.monitors.values() if isinstance(m.asset, Renewable)]
    # Where the network is full, no more is exported than was planned.
    spill_kw = max(band.spill_kw, planned_kw) if plan and plan.congested else band.spill_kw
    return Offer(
        power_kw=power_kw,
        low_kw=clamp(spill_kw, band.least_kw, power_kw) if costs else power_kw,
        high_kw=max(band.limit_kw, power_kw, 0.0),  # no load is shed for an export
        up_cost=LAST_RESORT - 3,
        down_saving=min(costs, default=0.0) + TRIFLE,
    )


def own_report(
    plant: IslandState,
    line_up: LoadDependentStart,
    now: Situation,
    done: Dispatched,
    import_kw: float,
    *,
    shadow: bool,
) -> SupplyReport:
    """This island by itself. In shadow mode it offers only what runs, since it starts nothing and steers nothing."""
    fleet, supply, pressing = line_up.fleet, now.supply, line_up.is_pressing(now)
    on_line = [name for name in sorted(fleet.free if shadow else line_up.wanted) if fleet.carries_load(name)]
    sets = [] if plant.bus.dead else fleet.of(on_line)
    idle_kw = shadow * sum(kw for name, kw in supply.firm_kw.items() if not plant.is_forming(name))
    firm_kw = sum(one.capacity_kw for one in sets) + now.assured_kw - idle_kw
    coming = line_up.coming(pressing=pressing) | {n for n in line_up.wanted if fleet.on_line(n) and n not in on_line}
    standby_kw = min((fleet.sets[name].capacity_kw for name in line_up.startable(pressing=pressing)), default=None)
    steady_kw = firm_kw - line_up.peaks.peak.capacity_kw - line_up.margin_kw(supply)
    band = _capability(plant, now, done, firm_kw, shadow=shadow) if plant.former and not plant.bus.dead else None
    return SupplyReport(
        islanded=True,
        dead=plant.dead_here,
        formers=min(sum(one.forms for one in sets) + len(supply.forming_stores_kw), 2),
        spare_kw=firm_kw - now.need.capacity_kw,
        steady_spare_kw=steady_kw,
        reserve_kw=supply.reserve_kw,
        coming_kw=0.0 if shadow else fleet.capacity_kw(coming),
        unloading_kw=plant.unloading_kw,
        standby_kw=None if shadow else standby_kw,
        draw_kw=(import_kw if shadow or band else done.import_kw + done.missed_kw) - now.assured_kw,
        untapped_kw=0.0 if shadow else untapped_kw(plant),
        pledged_kw=supply.dumped_kw + supply.unreserved_cloud_kw,
        band=band,
        handover=line_up.handover,
    )


def parting_report(report: SupplyReport, supply: Supply) -> SupplyReport:
    """Stores and renewables that nobody steers cannot be counted on, and no further set will start here."""
    unsteered_kw = supply.stores_kw + supply.renewable_kw - supply.reserve_kw
    return replace(
        report,
        formers=max(report.formers - len(supply.forming_stores_kw), 0),
        spare_kw=report.spare_kw - max(unsteered_kw, 0.0),
        steady_spare_kw=report.steady_spare_kw - max(unsteered_kw, 0.0),
        standby_kw=None,
    )


def _capability(plant: IslandState, now: Situation, done: Dispatched, firm_kw: float, *, shadow: bool) -> ImportBand:
    """What all the neighbours that report may draw between them."""
    supply, highest_kw, kept_kw = now.supply, done.dip_kw, done.dip_kw
    least_kw = curtailable_kw = cut_kw = margin_kw = 0.0
    for name, monitor in plant.monitors.items():
        offer = done.offers.get(name) if name in plant.slack or not shadow else None
        if isinstance(monitor.asset, Renewable):
            curtailable_kw += (monitor.power_kw or 0.0) * (offer is not None)
            cut_kw += max((monitor.power_kw or 0.0) - offer.power_kw, 0.0) if offer else 0.0
            margin_kw += PROBE * monitor.asset.max_kw * bool(offer and (monitor.power_kw or monitor.limited))
        elif offer and offer.last_taker:
            least_kw += offer.low_kw
        elif monitor.asset.CAN_FORM_GRID:
            least_kw += _lasting_low_kw(monitor, offer) if offer else monitor.power_kw or 0.0
            highest_kw += offer.high_kw if offer else monitor.power_kw or 0.0
            if offer and offer.running:  # its governors' margin
                kept_kw += offer.high_kw - clamp(offer.easy_kw, offer.low_kw, offer.high_kw)
    # A load that relays have dropped is counted on for the reserve, but takes nothing.
    surplus_kw = supply.renewable_kw + now.assured_kw
    spill_kw = least_kw + surplus_kw - supply.drawn_kw
    limit_kw = highest_kw + surplus_kw - cut_kw - supply.asked_kw
    most_kw = min(firm_kw - supply.uncovered_kw - supply.local_reserve_kw, limit_kw - kept_kw)
    # A dip of its own renewables may only be the late echo of a limit, which the neighbours must not answer.
    useful_kw = spill_kw - cut_kw + margin_kw
    useful_kw = clamp(most_kw, useful_kw, useful_kw + supply.recent_renewable_kw - supply.renewable_kw)
    # Of a surplus, this island curtails its own first: if both ends answered it, they would overshoot.
    drawn_kw = sum(report.draw_kw for report in now.area.reports)
    price, offers = now.advice.price, done.offers.values()
    trades, near = price > 0 and bool(offers) and not shadow, _NEAR_PRICE * price
    return ImportBand(
        least_kw=spill_kw - curtailable_kw,
        spill_kw=drawn_kw + NEIGHBOURS_ROOM * min(spill_kw - drawn_kw, 0.0),
        useful_kw=useful_kw,
        most_kw=most_kw,
        limit_kw=limit_kw,
        step_kw=NEIGHBOURS_ROOM * governors_room_kw(plant, done.offers),
        priced_least_kw=drawn_kw + _change_kw(offers, price - near) if trades else None,
        priced_most_kw=drawn_kw + _change_kw(offers, price + near) if trades else None,
    )


def _change_kw(offers: Iterable[Offer], price: float) -> float:
    """How much more they give between them at that price."""
    return sum(offer.would_give_kw(price) - offer.would_yield_kw(price) for offer in offers)


def _lasting_low_kw(monitor: AssetMonitor, offer: Offer) -> float:
    """A store that is nearly full has room only for moments, which is too short to offer to others."""
    if "battery" not in monitor.soc:
        return offer.low_kw
    charge_kw = charge_guard_kw(monitor.stores["battery"], monitor.soc["battery"], _LASTING_HOURS)[0]
    return clamp(charge_kw + sum(offer.store_kw.values()), offer.low_kw, offer.high_kw)
