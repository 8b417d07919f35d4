"""Opening the database, and bringing it up to date."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config as AlembicConfig
from alembic.util import CommandError

from ..protocol.errors import InputError, RunError


class Database:
    """Runs one transaction at a time, so SQLite is never found locked."""

    def __init__(self, location: str, folder: Path) -> None:
        url = _make_url(location, folder)
        self._lock = threading.Lock()
        sqlite = url.get_backend_name() == "sqlite"
        try:
            self._engine = sa.create_engine(url, pool_size=1, pool_pre_ping=not sqlite)
        except ImportError:
            raise InputError(
                'PostgreSQL needs its driver. In a clone, run: pip install ".[postgres]"'
            ) from None
        if sqlite:
            sa.event.listen(self._engine, "connect", _set_up_sqlite)
            sa.event.listen(self._engine, "begin", _begin_sqlite)
        else:
            sa.event.listen(self._engine, "connect", _set_up_postgres)
        shown = url.database if sqlite else url.render_as_string(hide_password=True)
        try:
            self._migrate()
        except CommandError:
            raise InputError(
                f"{shown}: a later release of Sísifo wrote this database. Upgrade to open it."
            ) from None
        except sa.exc.DBAPIError as error:
            kind = InputError if sqlite else RunError
            raise kind(
                f"{shown}: cannot open the database ({describe_fault(error)}). "
                "Check it, or name another with --db."
            ) from None

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        """Yield a connection. What it did is durable once the block has ended."""
        with self._lock, self._engine.begin() as connection:
            yield connection

    def close(self) -> None:
        """Close the connection."""
        with self._lock:
            self._engine.dispose()

    def _migrate(self) -> None:
        config = AlembicConfig()
        location = str(Path(__file__).with_name("migrations"))
        config.set_main_option("script_location", location.replace("%", "%%"))
        with self.transaction() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def describe_fault(error: Exception) -> str:
    """Return a storage error's own words, without the statement and its data."""
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]


def _make_url(location: str, folder: Path) -> sa.URL:
    if "://" not in location:
        return sa.URL.create("sqlite", database=str(folder / location))
    try:
        url = sa.make_url(location)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        return url.set(drivername="postgresql+psycopg")
    if url.drivername == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(database=str(folder / str(url.database)))
    raise InputError(
        "--db: this is not a database that the server can use. "
        "Give a file's path, sqlite:///FILE or postgresql://USER@HOST/NAME."
    )


def _set_up_sqlite(connection: Any, _: object) -> None:
    # Left to itself, the driver would begin no transaction before a SELECT or a migration.
    connection.isolation_level = None
    # Most tasks are forgotten before a log of 4,000 pages is copied into the database.
    sizes = "cache_size=-16000", "wal_autocheckpoint=4000"
    for setting in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", *sizes):
        connection.execute(f"PRAGMA {setting}")


def _set_up_postgres(connection: Any, _: object) -> None:
    # A queue grows from nothing to a million rows faster than its statistics follow, and a plan
    # made for an empty table reads every row. Each of our statements has an index to go by.
    for setting in ("enable_seqscan=off", "plan_cache_mode=force_custom_plan", "jit=off"):
        connection.execute(f"SET {setting}")
    connection.commit()


def _begin_sqlite(connection: sa.Connection) -> None:
    connection.exec_driver_sql("BEGIN")
