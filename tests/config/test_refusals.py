"""Bad configuration is refused by every command, with the file, the key and the mend."""

import shutil

import pytest

from skerry.bundled import bundled

ISLAND, CLUSTER = "islands/island-1.toml", "cluster.toml"
LINE = '\n[[lines]]\nfrom = "{}"\nto = "{}"\nresistance_ohm = 1\nreactance_ohm = 1\n'


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(bundled("examples") / "three-islands", tmp_path / "cluster")


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1) if old else text + new)


def asset(**keys):
    return "\n[assets.extra]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())


FAULTS = [
    (
        ISLAND,
        "min_soc = 0.1",
        "min_soc = 20",
        "assets.battery.min_soc is 20, but it is a fraction, not a percentage. Did you mean 0.2?",
    ),
    (
        ISLAND,
        "capacity_kwh",
        "capacity_kw",
        "assets.battery.capacity_kw is not a known key. Did you mean capacity_kwh?",
    ),
    (ISLAND, "capacity_kwh = 900.0", "", "assets.battery.capacity_kwh is missing"),
    (ISLAND, '"diesel"', '"deisel"', 'assets.diesel.kind is "deisel", which is not known. Did you mean diesel?'),
    (ISLAND, 'kind = "pv"', "", "assets.pv.kind is missing. Choose from: load,"),
    (ISLAND, "rated_kw = 600.0", 'rated_kw = "600 kW"', 'assets.pv.rated_kw is "600 kW", but must be a number'),
    (ISLAND, "rated_kw = 600.0", "rated_kw = -6", "assets.pv.rated_kw is -6, but must be above 0"),
    (ISLAND, "rated_kw = 600.0", "rated_kw = nan", "must be a finite number"),
    (ISLAND, "rated_kw = 600.0", "rated_kw = true", "assets.pv.rated_kw is true, but must be a number"),
    (ISLAND, "rated_kw = 600.0", "rated_kw = 600,5", "is not valid TOML"),
    (ISLAND, "min_soc = 0.1", "min_soc = 0.95", "assets.battery.min_soc is 0.95, above max_soc, 0.9. Swap them."),
    (ISLAND, "final_soc = 0.5", "final_soc = 0.95", "assets.battery.final_soc is 0.95, above max_soc"),
    (ISLAND, "format = 1", "format = 2", "format is 2, but this version of Skerry reads format 1"),
    (ISLAND, "", "min_kw = 101\n", "assets.diesel.min_kw is 101, above the rating"),
    (ISLAND, "", "fuel = { price_per_unit = 1 }\n", "assets.diesel.fuel.efficiency is missing. Give one of"),
    (
        ISLAND,
        "",
        'out_of_service = [{ from = "8 am", to = "09:00" }]\n',
        "assets.diesel.out_of_service[1].from is 8 am",
    ),
    (ISLAND, "", asset(kind='"load"', power_kw=-5), "assets.extra.power_kw is -5, but a load is typed as a positive"),
    (ISLAND, "", asset(kind='"pv"', rated_kw=5, area_m2=9), "assets.extra.irradiance_w_m2 is missing"),
    (ISLAND, "", asset(kind='"load"', power_kw='{ file = "no.csv" }'), "assets.extra.power_kw: "),
    (ISLAND, "", "\n[security]\nride_through_hours = 2\n", "security.ride_through_hours has no load to carry"),
    (CLUSTER, "", LINE.format("island-2", "island-3"), "lines[4] (island-2 to island-3) closes a loop"),
    (CLUSTER, "", LINE.format("island-2", "mainland"), "closes a loop: mainland, island-1, island-2. Skerry plans"),
    (CLUSTER, "", LINE.format("island-2", "island-2"), "closes a loop"),
    (CLUSTER, "", LINE.format("rock", "reef"), "lines[4] (rock to reef) is not connected to the root, mainland"),
    (CLUSTER, "", LINE.format("island-2", "a/#"), 'lines[4].to is "a/#", but a name has'),
    (
        CLUSTER,
        'root = "mainland"',
        'root = "mainlnd"',
        'network.root is "mainlnd", but no line reaches it. Did you mean mainland?',
    ),
    (CLUSTER, "sell_price = 0.35", "peak_price_per_kw_month = -1", "grid.peak_price_per_kw_month is -1"),
    (CLUSTER, "CNY", "\\u0000", "currency holds a NUL character"),
    (CLUSTER, "step_minutes = 60", "step_minutes = 45", "step_minutes is 45, but must divide an hour"),
    (CLUSTER, "Asia/Shanghai", "Asia/Shangai", "Did you mean Asia/Shanghai?"),
    (CLUSTER, "voltage_kv = 10.0", "voltage_kv = 10000", "network.voltage_kv is 10000, in kilovolts. Did you mean 10?"),
    (CLUSTER, "min_voltage_pu = 0.9", "min_voltage_pu = 90", "network.min_voltage_pu is 90, but must be at most 1.5"),
    (CLUSTER, "", '\n[settlement]\nrule = "fixed"\n', "settlement.price_per_kwh is missing"),
    (CLUSTER, "[grid]\nbuy_price = 1.4\nsell_price = 0.35", "", "which has no island file, and there is no [grid]"),
]


@pytest.mark.parametrize(("file", "old", "new", "message"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_is_named_with_its_file_and_key(skerry, folder, file, old, new, message):
    edit(folder / file, old, new)
    for command in ("check", "plan"):
        result = skerry(command, folder)
        assert (result.status, result.out) == (2, "")
        assert result.err.startswith(str(folder / file))
        assert message in result.err


def test_an_island_file_that_no_line_reaches_is_refused(skerry, folder):
    (folder / "islands/island-3.toml").rename(folder / "islands/iland-3.toml")
    assert "has no node iland-3. Did you mean island-3?" in skerry("check", folder).err


def test_priorities_must_agree_with_shed_costs(skerry, folder):
    edit(folder / ISLAND, "shed_cost_per_kwh = 10.0", "shed_cost_per_kwh = 10.0\npriority = 1")
    edit(folder / ISLAND, "", asset(kind='"load"', power_kw=5, shed_cost_per_kwh=20, priority=2))
    assert "assets.town.priority keeps it on longer than extra" in skerry("check", folder).err


def with_load(folder, values):
    rows = "".join(f"2025-06-17T{hour:02}:00+08:00,{value}\n" for hour, value in enumerate(values))
    (folder / "values.csv").write_text("time,value\n" + rows)
    edit(folder / ISLAND, "", asset(kind='"load"', power_kw='{ file = "../values.csv", column = "value" }'))


def test_a_series_that_does_not_cover_the_day_is_refused_for_that_day_only(skerry, folder):
    with_load(folder, [5] * 20)
    for command in ("check", "plan"):
        result = skerry(command, folder, "--date", "2025-06-17")
        assert result.status == 2
        assert "assets.extra.power_kw" in result.err and "no value for 4 of the steps" in result.err
    result = skerry("check", folder)
    assert result.status == 0 and "Warning: today cannot be planned" in result.out


def test_a_sell_price_above_the_buy_price_is_taken_with_a_warning(skerry, folder):
    edit(folder / CLUSTER, "sell_price = 0.35", "sell_price = 2")
    result = skerry("check", folder)
    assert result.status == 0 and "sell_price is above buy_price. Check that the two are not swapped" in result.out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_toml_saved_by_windows_editors_loads(skerry, folder, encoding):
    text = (folder / CLUSTER).read_text().replace('"three-islands"', '"Île-d-Yeu"')
    (folder / CLUSTER).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert skerry("check", folder).out.startswith("Île-d-Yeu: tied to the grid")


def test_an_off_grid_cluster_with_no_reactive_source_gets_a_warning(skerry, tmp_path):
    (tmp_path / "islands").mkdir()
    (tmp_path / CLUSTER).write_text('name = "x"\ntimezone = "UTC"\n[network]\nroot = "isle"\nvoltage_kv = 0.4\n')
    (tmp_path / "islands/isle.toml").write_text(asset(kind='"load"', power_kw=5, power_factor=0.9))
    assert "Set max_reactive_kvar" in skerry("check", tmp_path).out


@pytest.mark.parametrize("path", ["nowhere", "islands", ISLAND])
def test_a_wrong_path_is_refused(skerry, folder, path):
    result = skerry("check", folder / path)
    assert result.status == 2 and str(folder) in result.err


def test_another_code_page_is_read_in_comments_and_refused_in_values(skerry, folder):
    text = (folder / CLUSTER).read_text()
    (folder / CLUSTER).write_bytes(("# Острова\n" + text).encode("cp1251"))
    assert skerry("check", folder).status == 0
    (folder / CLUSTER).write_bytes(text.replace('"three-islands"', '"Острова"').encode("cp1251"))
    assert "line 4 is in an unknown code page. Save the file as UTF-8." in skerry("check", folder).err


def test_an_emptied_island_file_is_refused_not_planned_as_having_no_assets(skerry, folder):
    (folder / ISLAND).write_text("")
    assert "island-1.toml: is empty" in skerry("plan", folder).err
