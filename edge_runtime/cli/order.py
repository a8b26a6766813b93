"""Give a running daemon an order. Overrides expire, survive a restart, and are logged.

orders:
  replan                           agree a new plan now
  out-of-service ASSET --for TIME  stop it, and plan without it; this is not isolation, and a load stays on
  hold ASSET KW --for TIME         keep one setpoint; positive feeds the island
  shadow --for TIME                hand every device back, and write nothing
  resume [ASSET]                   end an asset's override; with no asset, end shadow mode
  acknowledge ALARM                mark an alarm as seen; `skerry status` shows their keys

examples:
  sudo skerry order out-of-service diesel --for 4h
  sudo skerry order hold battery -50 --for 1h30m
  skerry order north/site.toml acknowledge tripped:diesel
"""

import argparse
import getpass
import math
import os
import re
from contextlib import suppress
from pathlib import Path

from edge_runtime.control.operator.orders import Acknowledge, Hold, Order, OutOfService, Replan, Resume, Shadow
from edge_runtime.web.client import Client
from skerry.errors import InputError, suggest

_FORMS = {
    "replan": "",
    "out-of-service": "ASSET --for TIME",
    "hold": "ASSET KW --for TIME",
    "shadow": "--for TIME",
    "resume": "[ASSET]",
    "acknowledge": "ALARM",
}
_MINUTES = {"s": 1 / 60, "m": 1, "h": 60, "d": 24 * 60}
_SPAN = r"\s*(\d{1,9}(?:\.\d+)?)\s*(s|sec|seconds?|m|min|minutes?|h|hours?|d|days?)(?![a-z])\s*"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "skerry order [SITE] ORDER [ASSET | ALARM] [KW] [--for TIME] [--by NAME]"
    parser.add_argument("words", nargs="+", metavar="[SITE] ORDER", help="SITE is as for `skerry status`")
    parser.add_argument("--for", dest="span", metavar="TIME", help="such as 30m, 2h or 7d")
    parser.add_argument("--by", metavar="NAME", help="who gives it, for the log (default: your login)")


def run(args: argparse.Namespace) -> int:
    words: list[str] = args.words
    has_site = words[0] not in _FORMS and (words[0].endswith(".toml") or Path(words[0]).exists())
    site, (name, *details) = Path(words[0]) if has_site else None, words[has_site:] or [""]
    order, done = _order(name.replace("_", "-"), details, args.span, args.by or _login())
    stored = Client(site).order(order)
    print(done if stored else f"{done} It could not be stored, so it will not survive a restart.")
    return 0


def _order(name: str, details: list[str], span: str | None, by: str) -> tuple[Order, str]:
    """And what to say once it is carried out."""
    match name, details, span:
        case "replan", [], None:
            return Replan(by=by), "A new plan is being made. `skerry status` shows how that goes."
        case "out-of-service", [asset], str(span):
            order = OutOfService(asset=asset, minutes=_minutes(span), by=by)
            warning = "This is not isolation, and it switches no load off: lock it off before work."
            return order, f"{asset} is out of service for {span}. {warning}"
        case "hold", [asset, power], str(span):
            hold = Hold(asset=asset, power_kw=_power_kw(power), minutes=_minutes(span), by=by)
            return hold, f"{asset} is held at {hold.power_kw:g} kW for {span}."
        case "shadow", [], str(span):
            return Shadow(minutes=_minutes(span), by=by), f"Control is handed back for {span}."
        case "resume", [], None:
            return Resume(by=by), "Shadow mode is ended."
        case "resume", [asset], None:
            return Resume(asset=asset, by=by), f"The override on {asset} is ended."
        case "acknowledge", [alarm], None:
            return Acknowledge(alarm=alarm, by=by), f"{alarm} is acknowledged. It stands until its cause ends."
    if name not in _FORMS:
        raise InputError(f'There is no order "{name}". {suggest(name, _FORMS)}')
    raise InputError(f"Give it as: skerry order [SITE] {name} {_FORMS[name]}".rstrip())


def _minutes(text: str) -> float:
    if not re.fullmatch(f"(?:{_SPAN})+", text.lower()):
        raise InputError(f'--for is "{text}", but must be a time with its unit, such as 30m, 2h or 7d.')
    return sum(float(count) * _MINUTES[unit[0]] for count, unit in re.findall(_SPAN, text.lower()))


def _power_kw(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(power_kw := float(text)):
            return power_kw
    raise InputError(f'The setpoint is "{text}", but must be a number of kW, such as 80 or -12.5.')


def _login() -> str:
    with suppress(KeyError, OSError):
        return os.environ.get("SUDO_USER") or getpass.getuser()
    return "operator"
