import sqlite3
from contextlib import closing

import pytest

from edge_runtime.service.database import Batch
from edge_runtime.service.queries import Records
from edge_runtime.service.schema import MIGRATIONS, Migration
from skerry.errors import SkerryError
from tests.service import samples
from tests.service.test_store import fill, opened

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
        patch.setattr("edge_runtime.service.retention.thin", lambda *_: None)  # the later release has its own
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
