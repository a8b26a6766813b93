import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from edge_runtime.control.clock import Now
from edge_runtime.control.controller import Controller
from edge_runtime.database.file import Batch
from edge_runtime.database.queries import Records
from edge_runtime.database.schema import MIGRATIONS, Migration
from edge_runtime.service.site.setup import load_setup
from skerry.errors import SkerryError
from tests.database import samples
from tests.database.test_writer import fill, opened

NOW = len(MIGRATIONS)
ADDING = (*MIGRATIONS, Migration(("ALTER TABLE writes ADD COLUMN took_s REAL",), usable_from=1))
BREAKING = (*MIGRATIONS, Migration(("ALTER TABLE plans RENAME TO archive",), usable_from=NOW + 1))


def query(folder, sql, name="skerry.db"):
    with closing(sqlite3.connect(folder / name)) as database:
        return database.execute(sql).fetchall()


def upgrade(folder, migrations):
    with opened(folder, migrations=migrations) as (store, restored):
        return store.fault, restored


@pytest.fixture
def folder(tmp_path):
    fill(tmp_path, Batch({"plan": b"kept"}, [samples.plan("r1")], [samples.interval(0)], writes=[samples.write(1.0)]))
    return tmp_path


def test_format_1_opens_whole_and_the_controller_resumes_from_it(tmp_path):
    home = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "site")
    state = home / "state"
    state.mkdir()
    with closing(sqlite3.connect(state / "skerry.db")) as database:
        database.executescript((home / "skerry.sql").read_text())
    tables = ("plans", "history", "alarms", "events", "writes")
    frozen = {table: query(state, f"SELECT count(*) FROM {table}")[0][0] for table in tables}
    assert all(frozen.values())

    with opened(state) as (store, restored):
        assert store.flush() and store.notice is None
    records = Records(state)
    assert {table: len(getattr(records, table)()) for table in tables} == frozen
    assert [(row.minutes, row.power_kw["village"]) for row in records.history()] == [(60, -90), (15, -90), (15, -90)]

    now = Now(datetime.fromisoformat("2025-10-25T21:10Z"), 0.0)
    site = load_setup(home / "site.toml").site
    controller = Controller(site, now, boot="00000000", saved=restored.saves, intervals=restored.intervals)
    controller.cycle(now, {}, {})
    status = controller.status(now)
    assert status.plan == records.plans(node="north")[-1]
    assert status.plan.plan.assets["village"].power_kw[-2:] == [-80, -70]
    assert [(override.kind, override.asset) for override in status.overrides] == [("out_of_service", "diesel")]
    assert "state" not in [alarm.key for alarm in status.alarms]  # each saved part was understood


def test_after_an_upgrade_that_only_adds_the_older_release_carries_on_with_the_same_file(folder):
    assert upgrade(folder, ADDING)[1].saves == {"plan": b"kept"}
    assert query(folder, "SELECT device, took_s FROM writes") == [("battery", None)]
    with opened(folder) as (store, restored):
        store.add(Batch(writes=[samples.write(2.0)]))
        assert store.flush() and store.notice is None and restored.saves == {"plan": b"kept"}
    assert query(folder, "PRAGMA user_version") == [(NOW + 1,)]
    assert len(Records(folder).writes()) == 2
    assert not list(folder.glob("skerry.*.db"))


def test_after_a_rollback_the_newer_file_is_kept_whole_and_history_goes_on_from_the_copy(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("edge_runtime.database.retention.thin", lambda *_: None)  # the later release has its own
        upgrade(folder, BREAKING)
    with pytest.raises(SkerryError, match=f"format {NOW + 1}, from a later release"):
        Records(folder).plans()
    newer = (folder / "skerry.db").read_bytes()
    with opened(folder) as (store, restored):
        assert store.flush() and "skerry.newer-1.db" in store.notice
        assert (restored.saves, restored.intervals) == ({}, [samples.interval(0)])
    assert (folder / "skerry.newer-1.db").read_bytes() == newer
    assert Records(folder).plans() == [samples.plan("r1")]


def test_migration_that_fails_half_way_changes_nothing(folder):
    failing = (*MIGRATIONS, Migration(("DELETE FROM plans", "INSERT INTO saved VALUES ('a', NULL)"), usable_from=1))
    fault, restored = upgrade(folder, failing)
    assert "NOT NULL" in fault and restored.saves == {"plan": b"kept"}
    assert query(folder, "PRAGMA user_version") == [(NOW,)]
    assert Records(folder).plans() == [samples.plan("r1")]
