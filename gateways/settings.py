"""One device in a site's file: where it is, its profile, and what the site adds."""

from typing import Annotated, Literal

from msgspec import Meta

from gateways.address import Endpoint, parse_url
from gateways.profiles.points import Unit
from gateways.profiles.profile import PointSet, RevertSeconds
from skerry.schema import KeyFault, Positive

_OPCUA_KEYS = ("namespace", "prefix", "security", "certificate_file", "key_file", "trust", "user", "password_file")


class DeviceSettings(PointSet, frozen=True, kw_only=True):
    """A `[devices.NAME]` table.

    `readings`, `writes` and `actions` add to the profile's, or replace those of the same name.
    """

    url: str
    profile: str
    unit: Unit | None = None
    timeout_s: Annotated[float, Meta(gt=0, le=60)] = 2.0
    poll_s: Annotated[float, Meta(ge=0.01, le=3600)] | None = None
    rated_kw: Positive | None = None  # the nameplate, where it differs from the asset's rating or there is no asset
    invert: bool = False  # a meter that faces the other way, such as one on a load
    read_only: bool = False
    revert_s: RevertSeconds | None = None
    hand_back: str = ""

    namespace: str | None = None
    prefix: str | None = None  # stands for {prefix} in node ids; the device's name by default
    security: Literal["encrypt", "none"] | None = None  # None means "encrypt"
    certificate_file: str | None = None
    key_file: str | None = None
    trust: str | None = None  # the server's certificate, or its authority's, or a folder of them
    user: str | None = None
    password_file: str | None = None

    def __post_init__(self) -> None:
        try:
            endpoint = parse_url(self.url)
        except ValueError as error:
            raise KeyFault("url", str(error)) from None
        if endpoint.transport == "opcua":
            self._check_opcua()
            return
        for key in _OPCUA_KEYS:
            if getattr(self, key) is not None:
                raise KeyFault(key, "is for OPC UA, but this is a Modbus device. Remove it.")
        if self.unit == 0 and endpoint.transport != "tcp":
            raise KeyFault("unit", "is 0, which on a serial line addresses every device at once. Use its own id.")

    def _check_opcua(self) -> None:
        if self.unit is not None:
            raise KeyFault("unit", "is for Modbus, but this is an OPC UA device. Remove it.")
        if (self.user is None) != (self.password_file is None):
            raise KeyFault("user" if self.user is None else "password_file", "is missing. A login needs both.")
        for key in ("certificate_file", "key_file", "trust"):
            if self.security == "none" and getattr(self, key) is not None:
                raise KeyFault(key, 'has no effect with security = "none". Remove one of the two.')
            if self.security != "none" and getattr(self, key) is None:
                mend = 'Encryption needs certificate_file, key_file and trust. To do without, set security = "none".'
                raise KeyFault(key, f"is missing. {mend}")

    @property
    def endpoint(self) -> Endpoint:
        return parse_url(self.url)
