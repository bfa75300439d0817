"""`publish --follow`: from growing files into a relay."""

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
    tail: Tail
    stamp: tuple[int, int] = (-1, -1)  # size and time of change
    changed_at: float = 0
    looks: list[float] = field(default_factory=list)  # the idle times at which it is still to be read
    complaint: str = ""


def _digests(record: Record) -> Iterator[bytes]:
    """Of the measurement, and of each reading with it: a copy that only lacks a reading is no news."""
    measured = {key: value for key, value in record.body.items() if key not in READINGS}
    for reading in [None, *((key, record.body[key]) for key in READINGS if key in record.body)]:
        yield blake2b(json.dumps([record.station, record.source, measured, reading]).encode(), digest_size=16).digest()


class Follower:
    """Knows files by inode, so that one renamed by rotation is read to its end, even across a restart."""

    def __init__(self, files: FileSet, paths: Sequence[Path], relay: Relay, config_path: Path | None = None) -> None:
        """With `config_path`, a change of the heads in that file is taken up as it is saved."""
        if STANDARD_INPUT in paths:
            raise InputError("--follow needs files or folders, and cannot follow standard input")
        self.files, self.paths, self.relay = files, paths, relay
        self._config_file = ConfigWatch(config_path)
        self._caught_up = False
        self._watched = {key: _Watched(Tail(files, Position(*kept))) for key, kept in relay.positions().items()}
        # By path, for a file that is rotated away and whose successor has no header. A restart knows a lone file's.
        kept = [watched.tail.position.heading for watched in self._watched.values()]
        self._headings = {paths[0]: kept[-1]} if len(paths) == 1 and kept else {}

    def _present(self) -> dict[str, tuple[Path, os.stat_result]]:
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
        """Go on under another configuration, as after a restart."""
        try:
            self.files = FileSet(config, self.files.choice, self.files.now)
        except AodstreamError as error:
            log.warning("the new configuration does not suit this command: the earlier one stays", error=str(error))
            return
        self._watched = {key: _Watched(Tail(self.files, each.tail.position)) for key, each in self._watched.items()}
        self._caught_up = False

    def _catch_up(self, present: dict[str, tuple[Path, os.stat_result]]) -> None:
        """Send the rows that were passed over, or given to another head, before the configuration had their own."""
        config, before, complete = self.files.config, self.relay.roster(), True
        if claimed := before is not None and newly_claimed(config, before):
            for key, watched in self._watched.items():
                try:
                    self.relay.add(encoded(config, filter(claimed, watched.tail.again(present[key][0]))))
                except (InputError, MissingExtraError, OSError) as error:
                    log.warning("a file cannot be read again", file=str(present[key][0]), error=str(error))
                    complete &= not isinstance(error, AmbiguousError | OSError)
        if complete:  # or else the next change or start tries again
            self.relay.keep_roster(roster_of(config))
        self._caught_up = True

    def _read(self, key: str, path: Path, watched: _Watched, idle_s: float) -> None:
        try:
            for items, position in watched.tail.news(path, idle_s):
                repeats = watched.tail.read_whole  # what it held before, or what an overlapping download did
                news = (item for item in items if not repeats or self.relay.any_new(_digests(item.record)))
                self.relay.add(encoded(self.files.config, news), (key, position))
        except (InputError, MissingExtraError, OSError) as error:
            if idle_s and str(error) != watched.complaint:  # at first sight, its header may be incomplete
                log.warning("a file cannot be read", file=str(path), error=(complaint := str(error)))
                watched.complaint = complaint

    async def run(self) -> None:
        while True:
            self.poll()
            await asyncio.sleep(POLL_S)
