"""Why an asset is doing what it does, in one plain sentence."""

from edge_runtime.config.assets import Engine, FlexibleLoad, Renewable, Storage
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.realtime.merit_order import AssetTarget, Offer, marginal_cost
from edge_runtime.control.realtime.start_stop import engine_cost_per_kwh

_CLOSE = 0.02  # prices this near each other are the same price


def explain(monitor: AssetMonitor, target: AssetTarget, offer: Offer, forms_grid: bool, override: str | None) -> str:
    asset = monitor.asset
    if isinstance(asset, Engine):
        doing, why = _engine(monitor, asset, target, offer)
    elif isinstance(asset, Storage):
        doing, why = _storage(monitor, asset, target, offer)
    elif isinstance(asset, Renewable):
        doing, why = _renewable(asset, target, offer)
    elif isinstance(asset, FlexibleLoad):
        doing, why = _flexible_load(target, offer)
    else:
        doing, why = _load(target, offer)
    if forms_grid and offer.running is not False:
        return f"{monitor.name} forms the grid: {offer.note or 'it takes no setpoint, and gives what the others leave'}"
    if override:
        why = override if not offer.note or target.held_kw is None else f"{override}, but {offer.note}"
    elif offer.note:
        why = offer.note
    elif _kw(offer.moved_kw) != _kw(0):
        side = "above" if offer.moved_kw > 0 else "below"
        why = f"{_kw(offer.moved_kw)} {side} the plan, to keep the island's balance as agreed"
    return f"{monitor.name} {doing}: {why}"


def why_not_steered(monitor: AssetMonitor, target: AssetTarget | None) -> str:
    if monitor.device is None:
        return "it has no device"
    if target is None:
        return "the plan in force does not know it"
    if monitor.absent:
        return "it is not berthed"
    return "its device can only be read" if monitor.can.watch_only else "its device cannot be told what is planned"


def _kw(power_kw: float) -> str:
    return f"{abs(power_kw):.0f} kW" if abs(power_kw) >= 20 else f"{abs(power_kw):.1f} kW"


def _money(price: float) -> str:
    return f"{price + 0:.2f}" if abs(price) >= 0.1 or abs(price) < 5e-4 else f"{price:.3f}"


def _compared(price: float, cost: float) -> str:
    return f"the price, {_money(price)}, is {'above' if price > cost else 'below'} its cost, {_money(cost)}"


def _engine(monitor: AssetMonitor, engine: Engine, target: AssetTarget, offer: Offer) -> tuple[str, str]:
    price = target.prices[target.step]
    if not offer.running:
        cost = min(engine_cost_per_kwh(engine, kw) for kw in (max(engine.min_kw, 1e-3), engine.max_kw))
        if price < cost * (1 + _CLOSE):
            return "off", _compared(min(price, cost), cost)
        return "off", f"the price, {_money(price)}, would not repay a start and its minimum run"
    doing = "starting" if monitor.running is False else f"at {_kw(offer.power_kw)}"
    cost = marginal_cost(engine, max(target.power_kw, engine.min_kw))
    if abs(price - cost) <= _CLOSE * abs(cost):
        return doing, f"its cost there meets the price, {_money(price)}"
    if price > cost:
        return doing, _compared(price, cost)
    if engine.must_run:
        return doing, "it must always run"
    return doing, f"{_compared(price, cost)}, but it is kept on for later hours, its ramp or the island's security"


def _storage(monitor: AssetMonitor, storage: Storage, target: AssetTarget, offer: Offer) -> tuple[str, str]:
    price, small_kw = target.prices[target.step], 0.005 * storage.max_kw
    later = list(zip(target.plan.power_kw[target.step + 1 :], target.prices[target.step + 1 :], strict=False))
    selling = max((later_price for power_kw, later_price in later if power_kw > small_kw), default=None)
    buying = min((later_price for power_kw, later_price in later if power_kw < -small_kw), default=None)
    if offer.power_kw < -small_kw:
        aim = "to reach its final charge" if selling is None else f"for use later at up to {_money(selling)}"
        return f"charging at {_kw(offer.power_kw)}", f"the price is {_money(price)}, {aim}"
    if offer.power_kw > small_kw:
        aim = "and it has charge to spare" if buying is None else f"and it refills later from {_money(buying)}"
        return f"discharging at {_kw(offer.power_kw)}", f"the price is {_money(price)}, {aim}"
    soc, battery = monitor.soc["battery"], monitor.stores["battery"]
    if soc >= battery.max_soc - 0.005 or soc <= battery.min_soc + 0.005:
        state = "full" if soc >= battery.max_soc - 0.005 else "at its floor"
        return "idle", f"it is {state}, and waits for a better price than {_money(price)}"
    return "idle", f"the price, {_money(price)}, does not repay its losses and wear"


def _renewable(plant: Renewable, target: AssetTarget, offer: Offer) -> tuple[str, str]:
    price, cost = target.prices[target.step], plant.unit_cost_per_kwh
    if offer.power_kw >= offer.potential_kw:
        return f"at {_kw(offer.power_kw)}", "that is all that the weather gives"
    why = _compared(price, cost) if price < cost * (1 - _CLOSE) else "nothing has use for more"
    return f"limited to {_kw(offer.power_kw)}", why


def _flexible_load(target: AssetTarget, offer: Offer) -> tuple[str, str]:
    price = _money(target.prices[target.step])
    if offer.power_kw < 0:
        return f"drawing {_kw(offer.power_kw)}", f"the price, {price}, is among the lowest in its window"
    if any(power_kw < -1e-6 for power_kw in target.plan.power_kw[target.step :]):
        return "waiting", f"it is planned for a better time than this, at {price}"
    return "off", "it needs no more energy in this plan"


def _load(target: AssetTarget, offer: Offer) -> tuple[str, str]:
    if -offer.power_kw >= offer.potential_kw:
        return f"drawing {_kw(offer.power_kw)}", "it is served in full"
    return f"limited to {_kw(offer.power_kw)}", f"supply is short, at a price of {_money(target.prices[target.step])}"
