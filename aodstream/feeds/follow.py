"""`publish --follow`: reads files as they grow, and puts their new rows into the relay, the queue for the broker."""

import asyncio
import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import blake2b
from pathlib import Path

import structlog

from aodstream.config.settings import Config
from aodstream.feeds.publisher import POLL_S, encoded, log_skipped, queue_notices
from aodstream.feeds.roster import ConfigWatch, newly_claimed, roster_of
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.packing import STANDARD_INPUT, expand
from aodstream.formats.files.tail import ABANDONED_S, STILL_S, Position, Tail
from aodstream.formats.readers.base import Record
from aodstream.model.errors import AmbiguousError, AodstreamError, InputError, MissingExtraError
from aodstream.model.messages import READINGS
from aodstream.store.relay import Relay

log = structlog.get_logger()


@dataclass
class _Watched:
    """A followed file: how far it has been read, and when it is to be read next."""

    tail: Tail
    stamp: tuple[int, int] = (-1, -1)  # its size, and its time of modification in ns
    changed_at: float = 0  # when the stamp was last seen to change, by the monotonic clock
    looks: list[float] = field(default_factory=list)  # it is read again at these times, in s after that change
    complaint: str = ""  # the last error that was logged, so that it is not repeated


def _digests(record: Record) -> Iterator[bytes]:
    """Yield a digest of the measurement, and one of the measurement with each reading, such as the temperature.

    So a copy of a row counts as new if it adds a reading, and not if it only lacks one.
    """
    measured = {key: value for key, value in record.body.items() if key not in READINGS}
    for reading in [None, *((key, record.body[key]) for key in READINGS if key in record.body)]:
        yield blake2b(json.dumps([record.station, record.source, measured, reading]).encode(), digest_size=16).digest()


class Follower:
    """Reads what is added to a set of files and folders.

    It knows a file by its inode, so that one which rotation has renamed is read to its end, even across a restart.
    """

    def __init__(self, files: FileSet, paths: Sequence[Path], relay: Relay, config_path: Path | None = None) -> None:
        """Resume at the relay's positions.

        With `config_path`, a change of the heads in that file applies once saved.
        """
        if STANDARD_INPUT in paths:
            raise InputError("--follow needs files or folders, and cannot follow standard input")
        self.files, self.paths, self.relay = files, paths, relay
        self._config_file = ConfigWatch(config_path)
        self._caught_up = False
        self._watched = {key: _Watched(Tail(files, Position(*kept))) for key, kept in relay.positions().items()}
        # The last header seen at each path serves a rotated file's successor, which may have none of its own.
        # The relay stores no paths, so after a restart that header is known only if one path is followed.
        kept = [watched.tail.position.heading for watched in self._watched.values()]
        self._headings = {paths[0]: kept[-1]} if len(paths) == 1 and kept else {}

    def _present(self) -> dict[str, tuple[Path, os.stat_result]]:
        """Return the path and status of each file by its inode, including watched files that were renamed."""
        named = expand(self.paths)
        present = {}
        for path in named:
            with suppress(OSError):
                status = path.stat()
                present[str(status.st_ino)] = path, status
        if self._watched.keys() - present.keys():
            for folder in {path.parent for path in self.paths if not path.is_dir()}:
                with suppress(OSError), os.scandir(folder) as entries:
                    rotated = (entry for entry in entries if str(entry.inode()) in self._watched and entry.is_file())
                    present = {str(entry.inode()): (Path(entry), entry.stat()) for entry in rotated} | present
        return present

    def poll(self) -> None:
        """Look at every file once, and put what is new into the relay."""
        if config := self._config_file.changed(self.files.config):
            self._take_up(config)
        present, now = self._present(), time.monotonic()
        if gone := self._watched.keys() - present.keys():
            self.relay.forget(gone)
            self._watched = {key: watched for key, watched in self._watched.items() if key in present}
        if not self._caught_up:
            self._catch_up(present)
        for key, (path, status) in present.items():
            if key not in self._watched:
                self._watched[key] = _Watched(Tail(self.files, Position(heading=self._headings.get(path, ""))))
            watched = self._watched[key]
            if watched.stamp != (stamp := (status.st_size, status.st_mtime_ns)):
                watched.stamp, watched.changed_at, watched.looks = stamp, now, [0, STILL_S, ABANDONED_S]
            if watched.looks and now - watched.changed_at >= watched.looks[0]:
                self._read(key, path, watched, watched.looks.pop(0))
                self._headings[path] = watched.tail.position.heading
        log_skipped(self.files.report)
        queue_notices(self.files.strangers, self.relay)

    def _take_up(self, config: Config) -> None:
        """Go on with a new configuration, from the same positions in the files."""
        try:
            self.files = FileSet(config, self.files.choice, self.files.now)
        except AodstreamError as error:
            log.warning("the new configuration does not suit this command: the earlier one stays", error=str(error))
            return
        self._watched = {key: _Watched(Tail(self.files, each.tail.position)) for key, each in self._watched.items()}
        self._caught_up = False

    def _catch_up(self, present: dict[str, tuple[Path, os.stat_result]]) -> None:
        """Queue again the rows that were skipped, or given to another head, before their own head was configured."""
        config, before, complete = self.files.config, self.relay.roster(), True
        if claimed := before is not None and newly_claimed(config, before):
            for key, watched in self._watched.items():
                try:
                    self.relay.add(encoded(config, filter(claimed, watched.tail.again(present[key][0]))))
                except (InputError, MissingExtraError, OSError) as error:
                    log.warning("a file cannot be read again", file=str(present[key][0]), error=str(error))
                    complete &= not isinstance(error, AmbiguousError | OSError)
        if complete:  # otherwise the old roster stays, and the next change or start tries again
            self.relay.keep_roster(roster_of(config))
        self._caught_up = True

    def _read(self, key: str, path: Path, watched: _Watched, idle_s: float) -> None:
        """Queue the new rows of a file that has not changed for `idle_s`, and store how far it has been read."""
        try:
            for items, position in watched.tail.news(path, idle_s):
                may_repeat = watched.tail.read_whole  # its earlier rows, or those of an overlapping download
                news = (item for item in items if not may_repeat or self.relay.any_new(_digests(item.record)))
                self.relay.add(encoded(self.files.config, news), (key, position))
        except (InputError, MissingExtraError, OSError) as error:
            if idle_s and str(error) != watched.complaint:  # just after a change, its header may still be incomplete
                log.warning("a file cannot be read", file=str(path), error=(complaint := str(error)))
                watched.complaint = complaint

    async def run(self) -> None:
        """Poll the files until the task is cancelled."""
        while True:
            self.poll()
            await asyncio.sleep(POLL_S)
