"""Keeps the state's files in the hands of the daemon's user, even after a command that was run with sudo."""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT = 0


def _files(store: Path) -> Iterator[tuple[Path, os.stat_result]]:
    """Yield each existing file that the daemon opens, with its status.

    Links are left out, so their owner never changes.
    """
    for path in (store.with_name("lock"), store, Path(f"{store}-wal"), Path(f"{store}-shm")):
        with suppress(OSError):
            status = path.lstat()
            if stat.S_ISREG(status.st_mode) and status.st_nlink == 1:
                yield path, status


def hand_back(store: Path) -> None:
    """Give root's files to the owner of their folder, if this process may."""
    with suppress(OSError):  # some file systems have no owners to change
        folder = store.parent.stat()
        for path, status in _files(store):
            if os.geteuid() == status.st_uid == ROOT and folder.st_uid != ROOT:
                os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def wrong_owner(store: Path) -> str | None:
    """Say what is wrong and how to mend it, if the folder's owner cannot write to a file in it. Else return None."""
    with suppress(OSError):
        folder = store.parent.stat()
        for path, status in _files(store):
            shared = status.st_gid == folder.st_gid and status.st_mode & stat.S_IWGRP
            if folder.st_uid not in (ROOT, status.st_uid) and not shared:
                return (
                    f"{path} does not belong to the owner of its folder, so the daemon cannot write to it. "
                    f"Mend that with: sudo chown -R --reference={store.parent} {store.parent}"
                )
    return None
