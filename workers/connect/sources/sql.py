"""A historian's table, or a query's rows, polled from a watermark. Nothing is written.

Each poll counts the values at each time since `lookback` before the watermark, and fetches the rows
of those times whose count has changed. That finds late rows as well as new ones.
"""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sql
from sqlalchemy.exc import ArgumentError, DBAPIError, NoSuchModuleError

from hydraulics.network.spelling import did_you_mean
from schemas.live.gateway import UNIX_MILLISECONDS, UNIX_SECONDS
from schemas.parsing.names import listing
from schemas.site import TomlTable
from workers.connect.instants import instant, moment_given
from workers.connect.outlet import BATCH, Outlet, SourceError
from workers.connect.records import Record, RecordReader, roles_of
from workers.connect.sources import SiteFacts
from workers.durations import seconds_in
from workers.live.assembler import CALENDAR_SLACK, JUMP_WITNESSES

ROLES = ("time", "tag", "value", "quality", "unit")
TIMES_A_QUERY, TIMES_IN_A_TRIAL = 50_000, 500
PATIENCE = 10
_POSTGRESQL = {"connect_timeout": PATIENCE, "keepalives_idle": 30, "tcp_user_timeout": 60_000}
"""So that a connection that has died without a word is given up."""


class _Columns(NamedTuple):
    time: str
    tag: str | None
    """None where each sensor has a column of its own."""
    values: Sequence[str]
    unit: str | None
    qualities: Sequence[str]


class SqlSource:
    def __init__(self, table: TomlTable, facts: SiteFacts) -> None:
        url = _url(table)
        self._shown = url.set(query={}).render_as_string(hide_password=True)
        name, query = table.text("table"), table.text("query").strip().rstrip(";")
        if bool(name) == bool(query):
            table.refuse("", 'give either table = "NAME" or query = "SELECT ..."')
        schema, _, bare = name.rpartition(".")
        self._rows: Any = sql.table(bare, schema=schema or None)
        if query:
            self._rows = sql.text(query.replace(":", r"\:")).columns().subquery("readings")
        self._given = {role: table.text(f"{role}_column") for role in ROLES}
        self._poll = max(table.parsed("poll", seconds_in, 10), 0.1)
        self._lookback = table.parsed("lookback", seconds_in, facts.lateness)
        self._since = table.parsed("since", moment_given, None)
        self._reader = RecordReader(table)
        self.address = f"{url.host or ''}/{url.database} {name or query}"
        try:
            self._engine = _engine(url)
        except NoSuchModuleError:
            table.refuse("url", f"SQLAlchemy knows no database called {url.drivername}")
        except ModuleNotFoundError as error:
            package = "'cotree[sql]'" if error.name == "psycopg" else error.name
            table.refuse("url", f"its driver is not installed; add it with: pip install {package}")

    def read(self, outlet: Outlet) -> None:
        self._counts: dict[Any, int] = {}
        """By time as the database has it: how many values it had when they were last fetched."""
        try:
            with self._engine.connect() as connection:
                self._columns = self._find_columns(connection, outlet)
                low = _restored(outlet.memory().get("from"))
                if not outlet.watch:
                    low = self._recent(connection)
                elif low is None and self._since:
                    low = _day_before(self._since, like=self._recent(connection))
                while True:
                    low = self._catch_up(connection, low, outlet)
                    connection.rollback()
                    if not outlet.watch or outlet.stopping.wait(self._poll):
                        return
        except DBAPIError as error:
            raise SourceError(f"{self._shown}: {str(error.orig).strip().splitlines()[0]}") from None

    def _catch_up(self, connection: sql.Connection, low: Any, outlet: Outlet) -> Any:
        """Deliver what is new from a time on, and give the time to go on from."""
        counts = dict(self._counted(connection, low))
        instants = {raw: at for raw in counts if (at := self._instant(raw, outlet)) is not None}
        if counts and not instants:
            raise SourceError(
                f"the column {self._columns.time} holds {next(iter(counts))!r:.60}, which is not a "
                "time; name the right one with `time_column`, or convert it in a `query`"
            )
        outlet.health.connected()
        since = instant(self._since, self._reader.zone or outlet.zone) if self._since else 0
        wanted = {raw: counts[raw] for raw, at in instants.items() if at >= since}
        for first, last in _changed_spans(wanted, self._counts):
            rows = connection.execute(self._select(first, last))
            outlet.deliver(self._reader.readings(self._records(rows), outlet), more=True)
        self._counts = counts
        # No few rows with wild dates can move the watermark.
        likely = [raw for raw, at in instants.items() if at < time.time() + CALENDAR_SLACK]
        start = low
        if len(likely) >= JUMP_WITNESSES:
            floor = max(instants[likely[-JUMP_WITNESSES]] - self._lookback, since)
            start = next((raw for raw in reversed(likely) if instants[raw] <= floor), low)
        outlet.deliver([], {} if start == low else {"from": _stored(start)})
        return start

    def _counted(self, connection: sql.Connection, low: Any) -> Iterator[tuple[Any, int]]:
        when = self._time
        values = reduce(add, (sql.func.count(sql.column(name)) for name in self._columns.values))
        query = sql.select(when, values).select_from(self._rows).group_by(when).order_by(when)
        where = when.is_not(None) if low is None else when >= _bound(low)
        while True:
            rows = connection.execute(query.where(where).limit(TIMES_A_QUERY)).all()
            yield from ((raw, count) for raw, count in rows)
            if len(rows) < TIMES_A_QUERY:
                return
            where = when > _bound(rows[-1][0])

    def _recent(self, connection: sql.Connection) -> Any:
        when = self._time
        query = sql.select(when).select_from(self._rows).where(when.is_not(None)).distinct()
        newest = connection.scalars(query.order_by(when.desc()).limit(TIMES_IN_A_TRIAL)).all()
        return newest[-1] if newest else None

    @property
    def _time(self) -> Any:
        return sql.column(self._columns.time)

    def _select(self, first: Any, last: Any) -> Any:
        found = self._columns
        names = {found.time, found.tag, found.unit, *found.values, *found.qualities}
        query: Any = sql.select(*(sql.column(name) for name in names if name)).select_from(
            self._rows
        )
        return query.where(self._time.between(_bound(first), _bound(last)))

    def _records(self, rows: sql.CursorResult[Any]) -> Iterator[Record]:
        found = self._columns
        for row in rows.mappings():
            said = tuple((name, row[name]) for name in found.qualities)
            unit = row[found.unit] if found.unit else None
            for name in found.values:
                tag = str(row[found.tag]).strip() if found.tag else name
                yield Record(tag, row[found.time], row[name], unit, said)

    def _instant(self, raw: Any, outlet: Outlet) -> int | None:
        found = self._reader.time_of(raw)
        if found is None and raw not in self._counts:
            outlet.health.fault(f"{raw!r:.60} in the column {self._columns.time} is not a time")
        return None if found is None else instant(found, outlet.zone)

    def _find_columns(self, connection: sql.Connection, outlet: Outlet) -> _Columns:
        nothing: Any = (
            sql.select(sql.literal_column("*")).select_from(self._rows).where(sql.false())
        )
        names = tuple(connection.execute(nothing).keys())
        own = [name for name in names if outlet.tags.sensor(name)]
        usual, qualities = roles_of(tuple(name for name in names if name not in own))
        roles = dict(usual)
        for role, name in self._given.items():
            if name and name not in names:
                hint = did_you_mean(name, names) or f"; the columns are {listing(names, 12)}"
                raise SourceError(f"`{role}_column`: there is no column {name}{hint}")
            roles |= {role: name} if name else {}
        is_wide = own and not {"tag", "value"} <= roles.keys()
        for role in ("time",) if is_wide else ("time", "tag", "value"):
            if role not in roles:
                raise SourceError(f"say with `{role}_column` which of {listing(names, 12)} has it")
        if "quality" in roles:
            qualities = [roles["quality"]]
        elif is_wide:  # One that is named after a sensor too is not about the whole row.
            qualities = [name for name in qualities if name.lower() == "quality"]
        if not is_wide:
            return _Columns(
                roles["time"], roles["tag"], [roles["value"]], roles.get("unit"), qualities
            )
        outlet.health.note_unmatched({*names} - {*own, *qualities, *roles.values()})
        return _Columns(roles["time"], None, own, None, qualities)


def _changed_spans(counts: dict[Any, int], before: dict[Any, int]) -> Iterator[tuple[Any, Any]]:
    """The first and last of each run of times with other counts, of about a batch at most."""
    run, size = [], 0
    for raw, count in counts.items():
        if changed := count != before.get(raw):
            run.append(raw)
            size += count
        if run and (not changed or size >= BATCH):
            yield run[0], run[-1]
            run, size = [], 0
    if run:
        yield run[0], run[-1]


def _url(table: TomlTable) -> sql.URL:
    example = "as in postgresql://user@host/historian or sqlite:///history.db"
    try:
        url = sql.make_url(table.secret("url"))
    except (ArgumentError, ValueError):
        table.refuse("url", f"give the database's address, {example}")
    table.secrets[:] = [url.password or ""]
    if password := table.secret("password"):
        url = url.set(password=password)
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite":
        return url.set(database=str(table.path(url.database or "").absolute()))
    files = {name: url.query.get(name) for name in ("sslrootcert", "sslcert", "sslkey")}
    return url.update_query_dict(
        {n: str(table.path(f)) for n, f in files.items() if isinstance(f, str) and f != "system"}
    )


def _engine(url: sql.URL) -> sql.Engine:
    """Where the database can be told so, it refuses any write."""
    options: dict[str, Any] = {}
    if url.get_backend_name() == "sqlite":
        file = f"{Path(url.database or '').as_uri()}?mode=ro"
        options["creator"] = lambda: sqlite3.connect(file, PATIENCE, uri=True)
    elif url.get_backend_name() == "postgresql":
        options["execution_options"] = {"postgresql_readonly": True}
        if url.get_driver_name().startswith("psycopg"):
            options["connect_args"] = {k: v for k, v in _POSTGRESQL.items() if k not in url.query}
    return sql.create_engine(url, poolclass=sql.NullPool, **options)


def _bound(raw: Any) -> Any:
    """A time as the database gave it, and with no cast, which could move it to another zone."""
    return sql.bindparam(None, raw, type_=_AsGiven())


class _AsGiven(sql.types.UserDefinedType[Any]):
    cache_ok = True


def _day_before(since: str, like: Any) -> Any:
    """In the form of one of the table's times. A day is more than any zone's offset."""
    day = datetime.fromisoformat(since).replace(tzinfo=None) - timedelta(days=1)
    if isinstance(like, datetime):
        return day.replace(tzinfo=like.tzinfo)
    if isinstance(like, str):
        return day.date().isoformat() if like[4:5] == "-" else None
    if isinstance(like, int | float) and like >= UNIX_SECONDS:
        return instant(day.isoformat(), None) * (1000 if like >= UNIX_MILLISECONDS else 1)
    return None


def _stored(raw: Any) -> Any:
    if isinstance(raw, date):
        return {"date": raw.isoformat()}
    return raw if isinstance(raw, str | int) else float(raw)


def _restored(stored: Any) -> Any:
    return datetime.fromisoformat(stored["date"]) if isinstance(stored, dict) else stored
