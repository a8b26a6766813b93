"""The assets, with the reason for what each does, and the devices, with their readings."""

from edge_runtime.config.assets import Asset, Engine, Load
from edge_runtime.control.operator.status import AssetStatus, ReadingStatus
from edge_runtime.report.assets import colours
from edge_runtime.report.html import Html, note, number, price, section, table, tag
from edge_runtime.web.daemon_bridge import Snapshot
from edge_runtime.web.overview import DeviceOverview, duration
from edge_runtime.web.page.widgets import badge, order_button, sentence

_UNITS = {"kw": "kW", "kvar": "kvar", "kwh": "kWh", "hz": "Hz", "v": "V", "a": "A", "rpm": "rpm", "hours": "h"}


def assets(snapshot: Snapshot) -> Html:
    view = snapshot.overview
    colour = colours({name: asset.kind for name, asset in view.assets.items()})
    labels = (tag("span.figure", label) for label in _labels(view.shadow))
    head = tag("li.head", tag("span.who"), labels, tag("span.actions"))
    rows = (_asset(snapshot, name, asset, colour[name]) for name, asset in view.assets.items())
    return section(
        "What each asset is doing, and why", tag("ul.assets", head, rows), note("Positive feeds the island.")
    )


def _labels(shadow: bool) -> tuple[str, str, str]:
    return "Measured", "Planned", "Would set" if shadow else "Setpoint"


def _asset(snapshot: Snapshot, name: str, status: AssetStatus, colour: str) -> Html:
    override = next((override for override in snapshot.overview.overrides if override.asset == name), None)
    marks = [
        badge(number(100 * status.soc, "%", 0), "plain") if status.soc is not None else None,
        _worth(snapshot, name),
        badge("forms the grid", "plain") if status.forms_grid else None,
        badge("held" if override.kind == "hold" else "out of service", "accent") if override else None,
    ]
    reason = sentence(status.reason.removeprefix(name).lstrip(": ")) if status.reason else ""
    buttons = [order_button("Resume", "resume", asset=name)] if override else []
    if not override and status.authority != "watch" and not status.forms_grid:
        buttons.append(order_button("Hold", "hold", asset=name, takes=_takes(snapshot.site.assets[name])))
    if not override:
        role = "former" if status.forms_grid else status.kind
        buttons.append(order_button("Take out", "out_of_service", asset=name, role=role))
    powers = zip(
        _labels(snapshot.overview.shadow), (status.measured_kw, status.planned_kw, status.setpoint_kw), strict=True
    )
    return tag(
        "li",
        tag("span.who", tag(f"i.{colour}"), tag("strong", name), marks),
        (tag("span.figure", number(power_kw, "kW"), data_label=label) for label, power_kw in powers),
        tag("span.actions", buttons),
        tag("span.why", reason),
        data_name=name,
    )


def _worth(snapshot: Snapshot, name: str) -> Html | None:
    control = snapshot.status.control
    planned = control.plan.plan.assets.get(name) if control.plan else None
    if not planned or not planned.worth_per_kwh:
        return None
    worth = price(planned.worth_per_kwh[control.step or 0], f"{snapshot.overview.currency}/kWh")
    return badge(f"worth {worth}", "plain")


def _takes(asset: Asset) -> str:
    low_kw, high_kw = asset.power_range_kw
    if isinstance(asset, Engine) and asset.min_kw:
        return f"0, or {asset.min_kw:g} to {high_kw:g}"
    return "0 or less" if isinstance(asset, Load) else f"{low_kw:g} to {high_kw:g}"


def devices(snapshot: Snapshot) -> Html:
    rows = [_device(name, device) for name, device in snapshot.overview.devices.items()]
    return section("Devices", rows or note("The site file names no devices."))


def _device(name: str, device: DeviceOverview) -> Html:
    doubtful = sum(reading.quality not in ("good", "missing") for reading in device.readings.values())
    if not device.up:
        state = badge("silent" if device.fault else "no good reading", "critical")
    else:
        state = badge(f"{doubtful} doubtful", "warning") if doubtful else badge("good", "ok")
    age = "no reading" if device.age_s is None else f"{duration(device.age_s)} old"
    rows = (
        [key, _value(key, reading), duration(reading.age_s) if device.age_s is not None else ""]
        for key, reading in device.readings.items()
    )
    return tag(
        "details.device",
        tag("summary", tag("span.who", name), state, tag("span.figure.note", age)),
        note(sentence(device.fault)) if device.fault else None,
        table(["Reading", "Value", "Age"], rows, text_columns=2),
        data_name=name,
    )


def _value(name: str, reading: ReadingStatus) -> str:
    value = reading.value
    if value is None:
        return f"{reading.quality}: {reading.reason}" if reading.reason else reading.quality
    if isinstance(value, bool | str):
        return value if isinstance(value, str) else "yes" if value else "no"
    if name.startswith("soc") or name == "fuel_level":
        return number(100 * value, "%")
    unit = _UNITS.get(name.rpartition("_")[2], "")
    return number(value, unit, 2 if unit == "Hz" else None)
