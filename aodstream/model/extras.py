"""How to add an optional part to this installation."""

import shlex
import sys
from pathlib import Path

HINT_FILE = "install-hint"  # deploy/install.sh and the Dockerfile leave it in their venv, with {extra} in it


def install_hint(extra: str) -> str:
    try:
        return Path(sys.prefix, HINT_FILE).read_text(errors="replace").strip().replace("{extra}", extra)
    except OSError:
        return f"in the checkout, {shlex.quote(sys.executable)} -m pip install '.[{extra}]'"
