"""What an operator can ask for. The types decode from JSON such as {"order": "hold", "asset": "battery", ...}."""

from msgspec import Struct


class _Order(Struct, frozen=True, kw_only=True, tag_field="order", forbid_unknown_fields=True):
    by: str = "operator"


class Replan(_Order, frozen=True, kw_only=True, tag="replan"):
    pass


class OutOfService(_Order, frozen=True, kw_only=True, tag="out_of_service"):
    asset: str
    minutes: float


class Hold(_Order, frozen=True, kw_only=True, tag="hold"):
    asset: str
    power_kw: float  # positive when it feeds the island
    minutes: float


class Shadow(_Order, frozen=True, kw_only=True, tag="shadow"):
    minutes: float


class Resume(_Order, frozen=True, kw_only=True, tag="resume"):
    """End an asset's override; with no asset, end shadow mode."""

    asset: str | None = None


class Acknowledge(_Order, frozen=True, kw_only=True, tag="acknowledge"):
    alarm: str


Order = Replan | OutOfService | Hold | Shadow | Resume | Acknowledge
