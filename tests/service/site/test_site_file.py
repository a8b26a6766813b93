import shutil

import pytest

from edge_runtime.service.site.check import check_site
from edge_runtime.service.site.setup import load_setup
from skerry.errors import InputError

BATTERY = '\n[devices.battery]\nurl = "modbus://127.0.0.1:1502"\nprofile = "plc-battery-modbus"\n'
METER = '\n[devices.meter]\nurl = "modbus://127.0.0.1:1503"\nprofile = "plc-meter-modbus"\n'


@pytest.fixture
def site(tmp_path, skerry):
    skerry("init", tmp_path / "isles")
    skerry("init", tmp_path / "isles", "--deploy", tmp_path / "out", "--broker", "127.0.0.1")
    return tmp_path / "out" / "controllers" / "north" / "skerry" / "site.toml"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1) if old else text + new)


def test_check_says_what_the_daemon_would_do_and_leaves_no_trace(site):
    edit(site, "", BATTERY + METER + 'line = "south"\n' + BATTERY.replace("s.battery", "s.deisel"))
    lines = "\n".join(check_site(site))
    assert "north of isles, hosting mainland\nShadow mode" in lines
    assert "Device battery: asset battery, plc-battery-modbus at modbus://127.0.0.1:1502, takes power, kvar" in lines
    assert "Device meter: meter toward south" in lines
    assert "Warning: asset pv has no device" in lines
    assert "Warning: device deisel serves no asset and no line. Did you mean diesel?" in lines
    assert not (site.parent / "state").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('island = "north"', 'island = "nort"', 'island names "nort", which is no node of isles. Did you mean north?'),
        ('["mainland"]', '["north"]', 'hosts names "north", which this controller runs already'),
        ("write = false", "wirte = true", "control.wirte is not a known key. Did you mean write?"),
        ("write = false", 'write = "yes"', 'control.write is "yes", but must be true or false'),
        ("write = false", "cycle_s = 60", "control.cycle_s is 60, but must be from 0.01 to 10"),
        ("write = false", 'grid_former = ["pv"]', 'control.grid_former names "pv"'),
        ('"16:00"', '"4pm"', "control.day_ahead_at[1]"),
        ("mqtts://127.0.0.1:8883", "127.0.0.1", 'broker.url is "127.0.0.1", but must look like mqtts://HOST:8883'),
        ("mqtts://", "mqtt://", "broker.ca_file has no effect without TLS"),
        ('key_file = "tls/island.key"', "", "broker.key_file is missing"),
        ("tls/island.key", "tls/none.key", "broker.key_file names a file that cannot be read"),
        ("tls/island.key", "tls/ca.crt", "broker.key_file does not hold the key of certificate_file"),
        ("tls/ca.crt", "cluster.toml", "broker.ca_file names a file that holds no certificate"),
        ("tls/island.crt", "cluster.toml", "broker.certificate_file names a file that holds no certificate"),
        ("", '[northbound]\nmodbus_listen = "5020"', 'northbound.modbus_listen is "5020", but must be an address'),
        ("", '[northbound]\nmodbus_slots = ["", "batery"]', 'modbus_slots names "batery", which is no device. Did'),
        ("", BATTERY + 'asset = "batery"', 'devices.battery.asset is "batery", which is no asset of this island. Did'),
        ("", BATTERY + METER + 'asset = "battery"', "which devices.battery serves already"),
        ("", METER + 'line = "grid"', "which is no neighbour of this island. Choose from: mainland, south."),
        ("", METER + 'line = "south"\nasset = "pv"', "devices.meter.line is given with asset"),
        ("", BATTERY.replace("plc-battery", "plc-batery"), "devices.battery.profile"),
    ],
)
def test_bad_site_file_is_refused_with_the_file_the_key_and_the_mend(site, skerry, old, new, words):
    edit(site, old, new)
    result = skerry("run", site)
    assert result.status == 2
    assert result.err.startswith(f"{site}: ") and words in result.err


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("mqtts://", "mqtts://north:hunter2@"),
        ("[broker]", '[broker]\nuser = "north"\npassword = "hunter2"'),
        ("[broker]", '[broker]\nuser = "north"\npassword_file = "hunter2"'),
    ],
)
def test_password_typed_into_the_file_is_refused_and_not_repeated(site, old, new):
    edit(site, old, new)
    with pytest.raises(InputError, match="password_file") as refusal:
        check_site(site)
    assert "hunter2" not in str(refusal.value)


def test_island_with_neighbours_needs_a_broker(site):
    site.write_text('island = "north"\nhosts = ["mainland"]')
    with pytest.raises(InputError, match="broker is missing, so south cannot be reached"):
        check_site(site)


@pytest.mark.parametrize("name", [".", "cluster.toml", "islands/north.toml"])
def test_run_on_anything_but_a_site_file_says_which_file_it_takes(site, skerry, name):
    result = skerry("run", site.parent / name)
    assert result.status == 2 and "Name the controller's site.toml" in result.err


def test_key_can_come_from_systemd_and_state_goes_where_systemd_says(site, tmp_path, monkeypatch):
    shutil.move(site.parent / "tls" / "island.key", tmp_path / "mqtt-key")
    edit(site, "tls/island.key", "mqtt-key")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "var"))
    setup = load_setup(site)
    assert setup.broker.tls and setup.state_folder == tmp_path / "var"


def with_price_file(site, rows):
    cluster = site.with_name("cluster.toml")
    line = next(line for line in cluster.read_text().splitlines() if line.startswith("buy_price"))
    edit(cluster, line, 'buy_price = { file = "prices.csv", column = "buy" }')
    site.with_name("prices.csv").write_text(rows)


def prices(value):
    return f"time,buy\n2025-06-17T00:00:00+00:00,{value}\n2025-06-17T01:00:00+00:00,{value}\n"


def test_series_that_has_run_out_is_a_warning_since_the_daemon_falls_back(site):
    with_price_file(site, prices(0.3))
    assert any("grid.buy_price" in line and "will fall back" in line for line in check_site(site))


def test_bad_series_file_stops_a_first_start_but_not_a_restart(site):
    with_price_file(site, "")
    with pytest.raises(InputError, match=r"grid\.buy_price"):
        load_setup(site, resuming=True)
    (site.parent / "state").mkdir()
    (site.parent / "state" / "skerry.db").touch()
    assert "prices.csv" in load_setup(site, resuming=True).series_files.faults[0]
    with pytest.raises(InputError, match=r"grid\.buy_price"):
        check_site(site)


def test_renewed_series_file_is_taken_and_a_spoilt_one_keeps_its_last_values(site):
    with_price_file(site, prices(0.3))
    series_files = load_setup(site).series_files
    site.with_name("cluster.toml").write_text("an edit that was never reloaded")
    seen = []
    for rows in (prices(0.45), "", prices(0.555)):
        site.with_name("prices.csv").write_text(rows)
        series_files = series_files.reread()
        seen.append((series_files.public.prices["buy_price"].series.values[0], len(series_files.faults)))
    assert seen == [(0.45, 0), (0.45, 1), (0.555, 0)]
