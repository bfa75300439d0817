"""The advice that tells a user how to add an optional part, an extra, to this installation."""

import re
import shlex
import sys
from functools import cache
from pathlib import Path

HINT_FILE = "install-hint"  # deploy/install.sh and the Dockerfile leave it in their venv, with {extra} in it


@cache
def _requirements(extra: str) -> tuple[str, ...]:
    """Return the packages that an extra consists of, by the installed metadata. Without metadata there are none."""
    from importlib import metadata  # it is slow to import, and every command loads this module

    try:
        declared = metadata.requires("aodstream") or []
    except metadata.PackageNotFoundError:
        return ()
    of_extra = re.compile(rf"""\bextra\s*==\s*["']{re.escape(extra)}["']""")
    return tuple(line.partition(";")[0].strip() for line in declared if of_extra.search(line))


def install_hint(extra: str) -> str:
    """Return the command that adds an extra to this installation.

    The command names the extra's own packages, so it works whether aodstream came from a wheel, a git URL or a folder.
    It never asks an index for aodstream, which is not on PyPI: a package of that name would be someone else's.
    """
    try:
        return Path(sys.prefix, HINT_FILE).read_text(errors="replace").strip().replace("{extra}", extra)
    except OSError:
        pip = [sys.executable, "-m", "pip", "install"]
    if requirements := _requirements(extra):
        return shlex.join([*pip, *requirements])
    return f"in the checkout, {shlex.join([*pip, f'.[{extra}]'])}"  # only a checkout runs without being installed
