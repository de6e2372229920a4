"""The schema, and databases from other releases."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from labctl.errors import InputError
from labctl.store import open_store, schema, versions
from tests.store.support import T0, add_campaign, direct, make_lab

NEXT = """
from alembic import op
revision, down_revision = "next", "{last}"
def upgrade():
    op.execute("ALTER TABLE hosts ADD COLUMN room TEXT")
    assert {succeeds}
"""


@pytest.fixture
def next_release(monkeypatch, tmp_path):
    last, folder = versions.REVISIONS[-1], shutil.copytree(versions.MIGRATIONS, tmp_path / "migrations")

    def install(succeeds):
        (folder / "versions" / "next.py").write_text(NEXT.format(last=last, succeeds=succeeds))
        monkeypatch.setattr(versions, "MIGRATIONS", folder)
        monkeypatch.setattr(versions, "REVISIONS", (*dict.fromkeys((*versions.REVISIONS, "next")),))

    return install


def test_the_revisions_build_the_schema_that_the_code_uses(store):
    scripts = ScriptDirectory(str(versions.MIGRATIONS)).walk_revisions()
    assert tuple(script.revision for script in scripts)[::-1] == versions.REVISIONS
    with store._db.read() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": versions.VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []
        for table in schema.metadata.tables.values():
            found = sa.inspect(connection).get_pk_constraint(table.name)["constrained_columns"]
            assert found == [column.name for column in table.primary_key]


@pytest.mark.parametrize("revision", versions.REVISIONS[:-1])
def test_each_earlier_schema_is_upgraded_in_place(empty_lab, revision, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(versions, "REVISIONS", (revision,))
        with open_store(empty_lab) as store:
            campaign = add_campaign(store)
    with open_store(empty_lab) as store, store.claim(1) as claim:
        claim.record(T0, {"a": 1.0})
        claim.flush()
        assert (store.campaigns(), list(store.samples(1))) == ([campaign], [(T0, {"a": 1.0})])
        assert versions.revision_of(store._db) == versions.REVISIONS[-1]


def test_opening_a_current_database_imports_nothing_heavy(tmp_path):
    open_store(make_lab(tmp_path)).close()
    script = (
        "import sys, pathlib, labctl.plan, labctl.store\n"
        "labctl.store.open_store(labctl.plan.load_lab(pathlib.Path('lab.toml'))).close()\n"
        "print({'alembic', 'psycopg', 'numpy', 'sqlalchemy.dialects.postgresql'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "set()"


def test_looking_creates_nothing(empty_lab):
    with pytest.raises(InputError, match="no database yet"):
        open_store(empty_lab, create=False)
    assert [path.name for path in empty_lab.folder.iterdir()] == ["lab.toml"]


@pytest.mark.parametrize(
    ("table", "message"), [("labctl_version", "a newer labctl"), ("invoices", "not a labctl database")]
)
def test_a_newer_or_foreign_database_is_refused_untouched(empty_lab, table, message):
    with direct(empty_lab) as other:
        other.execute(f"CREATE TABLE {table} AS SELECT '9999' AS version_num")
    before = {path: path.read_bytes() for path in empty_lab.folder.iterdir()}
    with pytest.raises(InputError, match=message):
        open_store(empty_lab)
    assert {path: path.read_bytes() for path in empty_lab.folder.iterdir()} == before
    with direct(empty_lab) as other, pytest.raises(Exception, match="campaigns"):
        other.execute("SELECT * FROM campaigns")


def test_an_upgrade_is_backed_up_first_and_happens_whole_or_not_at_all(store, lab, next_release, tmp_path):
    last = versions.REVISIONS[-1]
    next_release(succeeds=False)
    with pytest.raises(AssertionError):
        open_store(lab)
    [backup] = (lab.folder / "backups").iterdir()
    with closing(sqlite3.connect(backup)) as copy:
        assert copy.execute("SELECT version_num, name FROM labctl_version, campaigns").fetchall() == [(last, "valves")]
    next_release(succeeds=True)  # it would fail on a column left by the first attempt
    with open_store(lab) as upgraded, direct(lab) as other:
        assert other.execute("SELECT room FROM hosts").fetchall() == []
        assert upgraded.campaigns() == store.campaigns()
    before = backup.read_bytes()
    with open_store(make_lab(tmp_path / "fresh")) as fresh:
        assert fresh.load(backup)["units"] == 5
    assert backup.read_bytes() == before
