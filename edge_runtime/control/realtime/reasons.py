"""Why an asset is doing what it does, in one plain sentence."""

from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.realtime.merit_order import AssetTarget, Offer

SAME_PRICE = 0.02  # prices this near each other are the same price
_SHOWN_KW = 0.05  # less is written as 0.0 kW


def explain(name: str, offer: Offer, words: tuple[str, str], *, override: str | None, held: bool) -> str:
    """`words` are the asset's own: what it is doing, and why the plan has it so."""
    doing, why = words
    if override:
        why = f"{override}, but {offer.note}" if offer.note and (held or offer.running) else override
    elif offer.note:
        why = offer.note
    elif abs(offer.moved_kw) >= _SHOWN_KW and not offer.last_taker:  # which starts each cycle at nothing
        side = "above" if offer.moved_kw > 0 else "below"
        why = f"{kilowatts(offer.moved_kw)} {side} the plan, as the cheapest way to meet the forecast's error"
    return f"{name} {doing}: {why}"


def why_not_steered(monitor: AssetMonitor, target: AssetTarget | None) -> str:
    if monitor.trouble:
        return monitor.trouble_words
    if monitor.device is None:
        return "it has no device"
    if target is None:
        return "the plan in force does not know it"
    if monitor.absent:
        return "it is not berthed"
    return "its device can only be read" if monitor.can.watch_only else "its device cannot be told what is planned"


def kilowatts(power_kw: float) -> str:
    return f"{abs(power_kw):.0f} kW" if abs(power_kw) >= 20 else f"{abs(power_kw):.1f} kW"


def money(price: float) -> str:
    return f"{price + 0:.2f}" if abs(price) >= 0.1 or abs(price) < 5e-4 else f"{price:.3f}"


def compared(price: float, cost: float) -> str:
    return f"the price, {money(price)}, is {'above' if price > cost else 'below'} its cost, {money(cost)}"
