"""Write a folder for each machine of a cluster, holding what that machine needs and nothing of the others'."""

import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

from msgspec import Struct
from msgspec.structs import astuple

from edge_runtime.config.cluster import Cluster
from edge_runtime.config.files import ClusterFolder
from edge_runtime.config.site import SiteFile
from edge_runtime.deploy import mosquitto
from edge_runtime.deploy.certificates import Authority, identity
from edge_runtime.deploy.mosquitto import Address, Hosted
from edge_runtime.deploy.site_text import site_text
from edge_runtime.series.source import SeriesSource
from gateways.catalog import USER_FOLDER
from skerry import toml_files
from skerry.bundled import bundled
from skerry.errors import InputError, suggest


def default_hosts(cluster: Cluster, islands: Iterable[str]) -> dict[str, list[str]]:
    """Give each node that has no assets to the controller fewest lines away."""
    hosts: dict[str, list[str]] = {island: [] for island in islands}
    queue = [(island, island) for island in hosts]
    reached = set(hosts)
    for name, host in queue:
        node = cluster.nodes[name]
        for neighbour in (node.parent, *node.children):
            if neighbour is not None and neighbour not in reached:
                reached.add(neighbour)
                hosts[host].append(neighbour)
                queue.append((neighbour, host))
    return hosts


def write_bundles(
    folder: ClusterFolder, out: Path, shared: Address | None, bridged: Mapping[str, Address]
) -> list[str]:
    """Returns notes for the user. Run again, it keeps the authority, the keys and each site.toml."""
    _check_brokers(folder, shared, bridged)
    copies = {island: _copies(folder, island) for island in folder.islands}
    hosted = _hosted(folder, out)
    notes = []
    for island, files in copies.items():
        home = out / "controllers" / island / "skerry"
        for source, relative in files.items():
            (home / relative).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, home / relative)
        for unit in ("skerry.service", "skerry.sysusers"):
            shutil.copyfile(bundled("systemd") / unit, home.parent / unit)
        address = shared or _local(bridged.get(island))
        url, site_file = address.url if address else None, home / "site.toml"
        if not site_file.exists():
            site_file.write_text(site_text(folder, island, hosted[island][1:], url), encoding="utf-8")
        elif url and getattr(toml_files.load(site_file, SiteFile).broker, "url", None) != url:
            notes.append(f'{site_file} was kept, and names another broker. Set broker.url = "{url}".')
    if shared or bridged:
        _write_security(folder.cluster, out, hosted, shared, bridged)
    return notes


def _local(address: Address | None) -> Address | None:
    """A daemon reaches its own island's broker on loopback, which stays up when the link does not."""
    return address if address is None or address.is_loopback else Address("127.0.0.1", address.port)


def _check_brokers(folder: ClusterFolder, shared: Address | None, bridged: Mapping[str, Address]) -> None:
    for island in bridged:
        if island not in folder.islands:
            raise InputError(f"--bridge: there is no island {island}. {suggest(island, folder.islands)}")
    if bridged and (absent := [island for island in folder.islands if island not in bridged]):
        raise InputError(f"--bridge: every island needs a broker. Add --bridge {absent[0]}=HOST.")
    if not shared and not bridged and len(folder.islands) > 1:
        raise InputError("The islands need a broker. Add --broker HOST, or --bridge ISLAND=HOST for each island.")


def _hosted(folder: ClusterFolder, out: Path) -> Hosted:
    """What a site.toml says already wins, so that the ACL follows the user's choice."""
    paths = {island: out / "controllers" / island / "skerry" / "site.toml" for island in folder.islands}
    chosen = {island: list(toml_files.load(path, SiteFile).hosts) for island, path in paths.items() if path.exists()}
    taken = [node for nodes in chosen.values() for node in nodes]
    defaults = default_hosts(folder.cluster, folder.islands)
    hosted = {
        island: [island, *chosen.get(island, [node for node in nodes if node not in taken])]
        for island, nodes in defaults.items()
    }
    for node in folder.cluster.nodes:
        claims = [island for island, nodes in hosted.items() if node in nodes]
        if len(claims) > 1:
            raise InputError(f"{paths[claims[1]]}: {node} is run by {claims[0]} too. Take it out of one `hosts`.")
        if not claims:
            nearest = next(island for island, nodes in defaults.items() if node in nodes)
            raise InputError(f'{paths[nearest]}: no controller runs {node}. Add "{node}" to `hosts`.')
    return hosted


def _copies(folder: ClusterFolder, island: str) -> dict[Path, Path]:
    """Each file that the island needs, and its place in the bundle."""
    public, private = folder.public, folder.islands[island]
    top = public.path.parent
    files = {public.path: Path("cluster.toml"), private.path: Path("islands", private.path.name)}
    for path, table in ((public.path, public.cluster), (private.path, private.island)):
        for name in _series_files(table):
            relative = Path(os.path.normpath(files[path].parent / name))
            if relative.is_absolute():
                continue  # a feed that is kept up to date on the controller itself
            if relative.parts[0] == "..":
                raise InputError(f"{path}: {name} lies outside {top}, so it cannot be packed. Move it inside.")
            files[top / relative] = relative
    return files | {path: path.relative_to(top) for path in (top / USER_FOLDER).glob("*.toml")}


def _series_files(value: object) -> list[str]:
    if isinstance(value, SeriesSource):
        return [value.file] if value.file else []
    parts = astuple(value) if isinstance(value, Struct) else value.values() if isinstance(value, dict) else ()
    return [name for part in parts for name in _series_files(part)]


def _write_security(
    cluster: Cluster, out: Path, hosted: Hosted, shared: Address | None, bridged: Mapping[str, Address]
) -> None:
    authority = Authority.at(out / "authority", cluster.name)
    for island in hosted:
        authority.issue(out / "controllers" / island / "skerry" / "tls", "island", identity(island))
        authority.issue(out / "scada" / island, "scada", identity(island, "scada"))
    if shared:
        authority.issue(out / "broker", "broker", identity(cluster.name, "cluster-broker"), _hosts(shared))
        _write_broker(out / "broker", mosquitto.configuration(shared), mosquitto.acl(cluster, hosted))
    for island, address in bridged.items():
        home = out / "controllers" / island / "mosquitto"
        authority.issue(home, "broker", identity(island, "broker"), _hosts(address))
        configuration = mosquitto.configuration(address) + mosquitto.bridges(cluster, hosted, island, bridged)
        _write_broker(home, configuration, mosquitto.acl(cluster, hosted, island))


def _hosts(address: Address) -> list[str]:
    return list(dict.fromkeys([address.host, "127.0.0.1", "localhost"]))


def _write_broker(home: Path, configuration: str, acl: str) -> None:
    (home / "skerry.conf").write_text(configuration, encoding="utf-8")
    (home / "acl").write_text(acl, encoding="utf-8")
