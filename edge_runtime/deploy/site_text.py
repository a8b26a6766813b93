"""A first `site.toml` for an island, to be completed on site."""

import json
from collections.abc import Sequence

from edge_runtime.config.files import ClusterFolder

_SITE = """\
# This controller's own settings: docs/site.md has every key. Check them with `skerry check site.toml`.
format = 1
island = {island}
{hosts}
[control]
# While this is false Skerry is in shadow mode: it reads, plans and logs what it would write, and writes nothing.
write = false
day_ahead_at = ["16:00"]  # the cluster's local time

# [web]
# listen = "127.0.0.1:8470"  # the operator's page: see docs/page.md
"""
_BROKER = """
[broker]
url = "{url}"
ca_file = "tls/ca.crt"
certificate_file = "tls/island.crt"
key_file = "tls/island.key"
"""
_DEVICES = """
# A device for each asset, and a meter on each cable. Take the # off those that you have, and fill them in.
# `skerry profiles` lists the profiles, and `skerry probe` tries one without writing.
"""
_DEVICE = """
# [devices.{name}]
# url = "modbus://HOST:502"
# profile = "plc-{template}-modbus"
"""


def site_text(folder: ClusterFolder, island: str, hosts: Sequence[str], broker_url: str | None) -> str:
    hosting = f"hosts = {_toml(list(hosts))}  # nodes with no controller of their own\n" if hosts else ""
    text = _SITE.format(island=_toml(island), hosts=hosting)
    text += (_BROKER.format(url=broker_url) if broker_url else "") + _DEVICES
    for name, asset in folder.islands[island].island.assets.items():
        text += _DEVICE.format(name=_key(name), template=asset.TEMPLATE)
    node = folder.cluster.nodes[island]
    above = [node.parent] if node.parent else ["grid"] if folder.cluster.grid else []
    for neighbour in [*above, *node.children]:
        text += _DEVICE.format(name=_key(f"meter-{neighbour}"), template="meter") + f"# line = {_toml(neighbour)}\n"
    return text


def _toml(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() and name.replace("-", "").replace("_", "").isalnum() else _toml(name)
