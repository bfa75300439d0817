"""The roster: the heads that a publisher's configuration had when it read its rows.

By comparing rosters, the publisher can send again the rows that it read before their head was configured.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog

from aodstream.config.settings import Config, load_config
from aodstream.formats.files.checker import Item
from aodstream.model.errors import ConfigError

Roster = dict[str, list[Any]]  # by instrument: its serial, and the start and end of its service. It is stored as JSON

log = structlog.get_logger()


def roster_of(config: Config) -> Roster:
    """Return the settings that decide which instrument a row is given to."""
    return {name: [each.serial, *each.in_service.span] for name, each in config.instruments.items()}


def newly_claimed(config: Config, before: Roster) -> Callable[[Item], bool] | None:
    """Return a test for the rows that went to another instrument, or to none, under the roster `before`.

    Those are the rows of a new instrument or a new serial, and those that lay outside their instrument's service. The
    result is None if no instrument is new or changed.
    """
    earlier = {config.present_address("", name)[1]: entry for name, entry in before.items()}
    changed = {name: earlier.get(name) for name, entry in roster_of(config).items() if earlier.get(name) != entry}

    def claimed(item: Item) -> bool:
        name = item.record.source
        if name not in changed:
            return False
        serial, start, end = changed[name] or (None, 0, 0)
        return serial != config.instruments[name].serial or not start <= item.message.time < end

    return claimed if changed else None


class ConfigWatch:
    """Notices when the heads in a configuration file change, since a reload of the daemon reaches no publisher."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._stamp: tuple[int, int, int] | None = None

    def changed(self, config: Config) -> Config | None:
        """Return the file's configuration if it has been saved with other heads than `config` has, and else None."""
        stamp = self._stamp
        if self._path and self._path.is_file():
            with suppress(OSError):
                status = os.stat(self._path)
                stamp = status.st_ino, status.st_size, status.st_mtime_ns
        if not self._path or stamp == self._stamp:
            return None
        self._stamp = stamp
        try:
            saved = load_config(self._path)
        except ConfigError as error:
            log.warning("the configuration has changed and does not load: the earlier one stays", error=str(error))
            return None
        if roster_of(saved) == roster_of(config):
            return None
        log.info("the configuration has other heads now, and is taken up")
        return saved
