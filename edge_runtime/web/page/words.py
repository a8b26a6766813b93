"""The operator's words for what the daemon knows by a code: rungs, conditions, alarms and the states of a set."""

from edge_runtime.control.records import Rung

# A name, and what it means.
RUNGS = {
    Rung.AGREED: ("On plan", "Plan in force"),
    Rung.HELD: ("Holding", "Last agreed flows"),
    Rung.ALONE: ("On its own", "No agreed flows"),
    Rung.SAFE: ("No plan", "Fallback only"),
}
CONDITIONS = {
    "failing": "Its controller is failing",
    "blackout": "Blackout",
    "critical": "Needs attention",
    "unreadable": "Its plant cannot be read",
    "no_plan": "No plan",
    "held": "Holding the last agreed flows",
    "alone": "Planning on its own",
    "warning": "Running, with a warning",
    "shadow": "All is well, in shadow mode",
    "ok": "All is well",
    "unheard": "Not heard from",
    "unknown": "Unknown",
}
ENGINE_STATES = {
    "stopped": "Stopped",
    "starting": "Starting",
    "on_line": "On line",
    "unloading": "Unloading",
    "cooling": "Cooling down",
}
# By kind. {} stands for the alarm's subject.
ALARMS = {
    "dead_bus": "Blackout",
    "unreadable": "No device can be read",
    "no_supply": "{} has no supply",
    "no_plan": "No plan",
    "clock": "The clock is in doubt",
    "cable": "The cable to {} is open",
    "tripped": "{} has tripped",
    "no_start": "{} did not start",
    "shedding": "{} is being shed",
    "no_former": "Nothing holds the frequency",
    "orders_lost": "Orders were lost",
    "reserve": "The reserve is short",
    "overload": "The cable to {} is overloaded",
    "frequency": "The frequency reads wrong",
    "misread": "A power reads wrong",
    "silent": "{} does not answer",
    "manual": "{} is in manual",
    "no_soc": "{} shows no charge",
    "not_following": "{} does not obey",
    "write": "{} refuses commands",
    "meter": "{} gives no reading",
    "exchange": "The exchange is off plan",
    "peer": "{} is not heard from",
    "peer_refused": "{} cannot be planned with",
    "peer_clock": "The clock of {} differs",
    "messages": "Bad messages arrive",
    "planning": "Planning fails",
    "limit": "The plan cannot keep a limit",
    "forecast": "A forecast is missing",
    "weather": "No weather forecast",
    "tariff": "The tariff is missing",
    "state": "Stored state was lost",
    "store": "The disk takes no records",
    "broker": "No link to the other islands",
    "config": "New settings were refused",
    "certificate": "A certificate is running out",
    "web": "The page has a fault",
    "notify": "Alarms cannot be sent",
    "northbound": "The link to SCADA has a fault",
    "series": "A data file cannot be read",
}


def alarm_title(key: str) -> str:
    """A kind from a later release keeps its key. Another island does not name its assets."""
    kind, _, subject = key.partition(":")
    subject = subject or {"no_start": "A set", "shedding": "Load", "no_supply": "A load"}.get(kind, "A device")
    return ALARMS[kind].replace("{}", subject) if kind in ALARMS else key
