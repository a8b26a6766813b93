import asyncio

from edge_runtime.config.folder import load_folder
from edge_runtime.deploy.allotment import default_hosts
from edge_runtime.service.site.check import check_site
from simulators.demo.sites import write_site
from simulators.devices.bench import Bench
from simulators.devices.layout import Wiring
from tests.simulators.plants import GRID, MIDNIGHT, TOWN, line, write_cluster

ROWS = "time,value\n" + "".join(f"2025-06-17T{hour:02}:00+00:00,5\n" for hour in range(24))


def town(file):
    return f'"the town" = {{ kind = "load", power_kw = {{ file = "{file}", column = "value" }} }}'


def test_controller_gets_its_own_files_and_no_others(tmp_path):
    network = '[grid]\nbuy_price = { file = "tariff.csv", column = "value" }\n' + line("a", "b")
    cluster = write_cluster(tmp_path / "cluster", network, a=town("../../data/a.csv"), b=town("b.csv"))
    (tmp_path / "data").mkdir()
    for path in (tmp_path / "data" / "a.csv", cluster / "islands" / "b.csv", cluster / "tariff.csv"):
        path.write_text(ROWS)

    async def write():
        async with Bench(load_folder(cluster), MIDNIGHT, wiring=Wiring(transport="tcp")) as bench:
            return write_site(tmp_path / "home", "a", bench, "mqtt://127.0.0.1:1883")

    site = asyncio.run(write())
    names = sorted(path.name for path in site.parent.rglob("*") if path.is_file())
    assert names == ["a.csv", "a.toml", "cluster.toml", "site.toml", "tariff.csv"]
    (tmp_path / "data" / "a.csv").unlink()
    assert check_site(site)


def test_every_node_without_an_island_has_one_host(tmp_path):
    network = GRID + line("shore", "j") + line("j", "a") + line("j", "b") + line("b", "k") + line("k", "c")
    folder = load_folder(write_cluster(tmp_path, network, root="shore", a=TOWN, b=TOWN, c=TOWN))
    assert default_hosts(folder.cluster, folder.islands) == {"a": ["j", "shore"], "b": ["k"], "c": []}
