"""Reads the commands of a page of the manual, and runs them as its reader would.

A page's commands are its `sh` blocks. A `text` block directly below one is the output that the page promises, with
standard output and standard error together. In it, `...` stands for anything that the page leaves out.
"""

import gc
import io
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

from aodstream.cli.main import app
from aodstream.config.settings import load_config
from aodstream.operations.status import overview
from tests.support.daemon import COMMAND
from tests.support.data import ROOT
from tests.support.forks import launch
from tests.support.servers import HOST, free_port, wait_until

_BLOCK = re.compile(r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
_ASKS_THE_DAEMON = re.compile(r"(sudo )?aodstream (status|alerts)( -c station.toml| --check)?")
INSTALLED_CONFIG = "/etc/aodstream/aodstream.toml"


class Block(NamedTuple):
    commands: list[str]
    shown: str | None


def page(name, heading=None):
    """Return the text of a page, or only what stands under one of its `##` headings."""
    text = (ROOT / name).read_text()
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0] if heading else text


def blocks(text):
    """Return the `sh` blocks in order, with continued lines joined and comments taken off."""
    return [
        Block([re.sub(r"\s+# .*", "", line) for line in found[1].replace("\\\n", " ").splitlines() if line], found[2])
        for found in _BLOCK.finditer(text)
    ]


def toml_blocks(text):
    return re.findall(r"^```toml\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def agrees(shown, printed):
    """Tell whether all that was printed is what the page shows. Lines may be broken and columns padded differently."""
    parts = [r"\s+".join(map(re.escape, part.split())) for part in shown.split("...")]
    return bool(re.fullmatch(r"\s*" + ".*?".join(parts) + r"\s*", printed, re.DOTALL))


class Terminal:
    """A reader's shell in a folder of its own.

    `aodstream` runs within this process, which saves its imports, and only the daemon is a process of its own. Under
    `sudo`, the installed configuration is `station.toml` in the current folder, and `systemctl` acts on that daemon.
    `stand_ins` maps the start of a command to a function that takes its place, such as the reader's work in an editor.
    """

    def __init__(self, folder, broker=None, stand_ins=None):
        self.folder, self.broker, self.stand_ins = folder, broker, stand_ins or {}
        self.daemon, self.background = None, []
        self.printed = ""  # by the last block that was followed

    @property
    def config(self):
        return self.folder / "station.toml"

    def follow(self, text):
        """Run every block of this text, and check each output that it shows. Returns the number of those."""
        assert blocks(text), "there are no commands here"
        for commands, shown in blocks(text):
            printed = [self.run(command) for command in commands]
            # The daemon works on by itself, so like a reader we ask again until it has caught up.
            deadline = time.monotonic() + (60 if self.daemon and _ASKS_THE_DAEMON.fullmatch(commands[-1]) else 0)
            while shown is not None and not agrees(shown, "".join(printed)):
                assert time.monotonic() < deadline, f"{commands} printed:\n{''.join(printed)}\nThe page has:\n{shown}"
                time.sleep(0.2)
                printed[-1] = self.run(commands[-1])
            self.printed = "".join(printed)
        return sum(block.shown is not None for block in blocks(text))

    def run(self, command):
        """Run one command, which must succeed, and return what it printed."""
        for start, stand_in in self.stand_ins.items():
            if command.startswith(start):
                return stand_in(self) or ""
        words = shlex.split(command.replace(INSTALLED_CONFIG, self.config.name))
        match words:
            case ["cd", folder]:
                self.folder = (self.folder / folder).resolve()
            case ["sudo", "systemctl", "enable", "--now", "aodstream"] | [
                "aodstream",
                "run",
                "-c",
                "station.toml",
                "&",
            ]:
                self.start_daemon()
            case ["sudo", "systemctl", "reload", "aodstream"]:
                self._reload()
            case ["aodstream", *arguments, "&"]:
                self.use_own_servers()
                self.background.append(launch([*COMMAND, *arguments], cwd=self.folder))
            case ["sudo", "aodstream", *arguments]:
                return self._aodstream([*arguments, *(() if "-c" in arguments else ("-c", self.config.name))])
            case ["aodstream", *arguments]:
                return self._aodstream(arguments)
            case ["head" | "cut" | "grep" | "cat" | "python", *_]:
                path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
                options = {"cwd": self.folder, "env": os.environ | {"PATH": path}, "text": True}
                return subprocess.check_output(command, shell=True, stderr=subprocess.STDOUT, **options)
            case _:
                raise AssertionError(f"the test cannot run this, and has no stand-in for it: {command}")
        return ""

    def _aodstream(self, arguments):
        if arguments[0] in ("publish", "listen", "check"):
            self.use_own_servers()
        if self.daemon:
            self.wait_until_idle()
        printed = io.StringIO()
        with chdir(self.folder), redirect_stdout(printed), redirect_stderr(printed):
            status = app(arguments, prog_name="aodstream", standalone_mode=False)
        gc.unfreeze()  # `process` freezes what exists, as a command that is about to end may
        assert not status, printed.getvalue()
        return printed.getvalue()

    def use_own_servers(self):
        """Put the test's own broker and a free port in place of the defaults, at which no test may aim."""
        text = self.config.read_text()
        if "[mqtt]" not in text:
            text += '\n[mqtt]\nport = 1883\n\n[http]\nlisten = "127.0.0.1:8750"\n'
        text = text.replace("\nport = 1883\n", f"\nport = {self.broker.port}\n")
        self.config.write_text(text.replace("127.0.0.1:8750", f"{HOST}:{free_port()}"))
        config = load_config(self.config)
        assert config.mqtt.port == self.broker.port
        assert config.state_dir.is_relative_to(self.folder)

    def start_daemon(self):
        self.use_own_servers()
        with (self.folder / "daemon.log").open("ab") as log:
            self.daemon = launch([*COMMAND, "run", "-c", self.config.name], cwd=self.folder, stderr=log)
        wait_until(lambda: "subscribed" in self._log() or self.daemon.poll() is not None, 60, "a subscription")
        assert self.daemon.poll() is None, self._log()

    def _log(self):
        return (self.folder / "daemon.log").read_text()

    def _state(self):
        return overview(load_config(self.config), 0)["daemon"]

    def _reload(self):
        before = self._log().count("reloaded")
        self.daemon.send_signal(signal.SIGHUP)
        wait_until(lambda: self._log().count("reloaded") > before, 60, "the reload")
        assert "not reloaded" not in self._log()

    def wait_until_idle(self):
        def is_idle():
            state = self._state()
            return state["connected"] and not (state["backlog"] or state["days_waiting"])

        wait_until(is_idle, 90, "an idle daemon")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in filter(None, [self.daemon, *self.background]):
            process.kill()
            process.wait()
