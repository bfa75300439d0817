"""Opens, locks, checks and copies the state directory's database."""

import fcntl
import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any, Literal, Self

from aodstream.model.errors import StoreBusyError, StoreError, StoreWriteError
from aodstream.store.migrations import FORMAT_VERSION, migrate
from aodstream.store.ownership import hand_back, wrong_owner

FILE_NAME = "aodstream.sqlite"
APPLICATION_ID = int.from_bytes(b"AODS")
# Assumed: the check at start-up gives up after this long. Damage that is met later also stops the daemon.
CHECK_BUDGET_S = 4
# The errors that may pass by themselves, and do not mean that the file is damaged.
_PASSING = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_CANTOPEN", "SQLITE_READONLY")

Mode = Literal["own", "write", "read"]


def _damaged(path: Path, detail: object) -> StoreError:
    return StoreError(
        f"{path} is damaged ({detail}), and was left as it is. Restore a backup, or move the file away to start anew"
    )


def _lock(folder: Path) -> IO[bytes]:
    """Take the state directory's lock, which lasts until the returned file is closed."""
    # A lock needs only the right to read, so a lock file that belongs to root does not shut out the daemon's user.
    file = os.fdopen(os.open(folder / "lock", os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o666), "rb")
    for _ in range(5):  # `is_owned` holds it for an instant
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.02)
        else:
            return file
    file.close()
    raise StoreBusyError(f"another aodstream is already running on the state directory {folder}")


def is_owned(folder: Path) -> bool:
    """Tell whether a process, normally the daemon, holds this state directory's lock."""
    try:
        with (folder / "lock").open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _create(path: Path) -> None:
    """Make a new store under another name and then rename it, so that one without tables is always a damaged one."""
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
        connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        migrate(connection)
        connection.execute("PRAGMA journal_mode = WAL")
    draft.replace(path)


def _connect(path: Path, access: Literal["ro", "rw"]) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={access}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, timeout=10, check_same_thread=False)


def _temporary_copy(path: Path) -> sqlite3.Connection:
    """Return a connection to a copy of the store, which disappears when it is closed."""
    copy = sqlite3.connect("", isolation_level=None, check_same_thread=False)
    with closing(_connect(path, "ro")) as original:
        original.backup(copy)
    return copy


def _inspect(path: Path, thorough: bool) -> int:
    """Check the store without writing to it, and return its format. `thorough` adds SQLite's own quick check."""
    with closing(_connect(path, "ro")) as connection:
        if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise _damaged(path, "it is not an aodstream store")
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{path} has format {version}, from a newer aodstream; this one reads up to {FORMAT_VERSION}. "
                "Upgrade aodstream. The file was left as it is"
            )
        if thorough:
            deadline = time.monotonic() + CHECK_BUDGET_S
            connection.set_progress_handler(lambda: time.monotonic() > deadline, 10_000)
            try:
                verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname != "SQLITE_INTERRUPT":
                    raise
                verdict = "ok"
            if verdict != "ok":
                raise _damaged(path, verdict.splitlines()[-1])
    return version


class Database:
    """One connection to the store, to be used in a `with` block.

    The mode "own" takes the lock, and makes the store if there is none: it is for the one process that derives results.
    Other processes may "write" or "read" at the same time.

    A store of an older format is migrated. A reader migrates a temporary copy, and leaves the store as it is.
    """

    ERRORS = (sqlite3.Error,)

    def __init__(self, folder: Path, mode: Mode, before_migration: Callable[[], object] = object) -> None:
        self.path, self._before_migration = folder / FILE_NAME, before_migration
        self._lock: IO[bytes] | None = None
        try:
            with self.errors():
                self._open(folder, mode)
        except BaseException as error:
            if self._lock:
                self._lock.close()
            if isinstance(error, OSError):
                reason = wrong_owner(self.path) or error.strerror
                raise StoreError(f"cannot use the state directory {folder}: {reason}") from None
            raise
        finally:
            if mode != "read":
                hand_back(self.path)

    def _open(self, folder: Path, mode: Mode) -> None:
        if mode == "own":
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = _lock(folder)
            if not self.path.exists():
                if Path(f"{self.path}-wal").exists():
                    raise _damaged(self.path, "it is missing, while its write-ahead log is there")
                _create(self.path)
        elif not self.path.exists():
            raise StoreError(f"there is no store in {folder} yet: `aodstream run` makes it")
        outdated = _inspect(self.path, thorough=mode == "own") < FORMAT_VERSION
        if outdated and mode == "write":
            if is_owned(folder):
                raise StoreBusyError(f"an older aodstream is running on {folder}: restart it, to finish the upgrade")
            self._lock = _lock(folder)
        if outdated and mode == "read":
            self._connection = _temporary_copy(self.path)
        else:
            self._connection = _connect(self.path, "ro" if mode == "read" else "rw")
        self._connection.executescript(
            "PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 67108864; PRAGMA cache_size = -4000"
        )
        if outdated:
            self._before_migration()
        migrate(self._connection)
        if self._lock and mode != "own":
            self._lock.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()
        if self._lock:
            self._lock.close()

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Turn SQLite's errors into StoreWriteError for trouble that may pass, and into StoreError for damage."""
        try:
            yield
        except sqlite3.DatabaseError as error:
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith(_PASSING):
                raise StoreWriteError(f"cannot use {self.path}: {error}") from None
            if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")) or "no such" in str(error):
                raise _damaged(self.path, error) from None
            raise

    @contextmanager
    def transaction(self, *, durable: bool = False) -> Iterator[None]:
        """Run a `with` block as one transaction.

        Only a `durable` one waits until it is on the disk. The others hold what can be derived again after a power cut.
        """
        with self.errors():
            if durable:
                self._connection.execute("PRAGMA synchronous = FULL")
            try:
                self._connection.execute("BEGIN IMMEDIATE")
                yield
                self._connection.execute("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self._connection.execute("ROLLBACK")
                if durable:
                    self._connection.execute("PRAGMA synchronous = NORMAL")

    def run(self, sql: str, *parameters: object) -> sqlite3.Cursor:
        """Execute one statement, and return its cursor. Call it within `transaction` or `errors`."""
        return self._connection.execute(sql, parameters)

    def many(self, sql: str, rows: list[Any]) -> int:
        """Execute a statement once for each row of parameters, and return how many rows it changed."""
        return self._connection.executemany(sql, rows).rowcount

    def rows(self, sql: str, *parameters: object) -> list[Any]:
        """Return all the rows of a query."""
        with self.errors():
            return self._connection.execute(sql, parameters).fetchall()

    def value(self, sql: str, *parameters: object) -> Any:
        """Return the first column of a query's first row, or None if it has no row."""
        rows = self.rows(sql, *parameters)
        return rows[0][0] if rows else None

    def get(self, key: str, default: Any = None) -> Any:
        """Return the JSON value that the table `meta` holds under a key, or else the default."""
        stored = self.value("SELECT value FROM meta WHERE key = ?", key)
        return default if stored is None else json.loads(stored)

    def put(self, key: str, value: object) -> None:
        """Store a value as JSON under a key of the table `meta`."""
        self.run("INSERT OR REPLACE INTO meta VALUES (?, ?)", key, json.dumps(value))

    def backup(self, folder: Path) -> Path:
        """Write a consistent copy into a folder, which can then serve as a state directory. Return the copy's path."""
        target = folder / FILE_NAME
        if target.exists():
            raise StoreError(f"{target} exists already: give a new folder")
        draft = target.with_suffix(".new")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.unlink(missing_ok=True)
            with closing(_connect(self.path, "ro")) as original, closing(sqlite3.connect(draft)) as copy:
                original.backup(copy)
            os.replace(draft, target)
        except (OSError, sqlite3.Error) as error:
            raise StoreError(f"cannot write the backup to {folder}: {getattr(error, 'strerror', error)}") from None
        return target
