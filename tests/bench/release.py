"""This checkout side by side with release 0.1, taken from git. They run in turn, so a slow spell hits both."""

import io
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from statistics import median

from tests.bench import files, live
from tests.support.daemon import COMMAND, DaemonProcess, toml
from tests.support.servers import Mosquitto

FIRST_RELEASE = "1b3c93a"
ROUNDS = 5


def first_release(folder):
    """Unpack that release, and return its command."""
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "aodstream"], cwd=Path(__file__).parents[2])
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder / "release", filter="data")
    path = f"import sys; sys.path.insert(0, {str(folder / 'release')!r})"
    return [sys.executable, "-c", f"{path}; from aodstream.cli.main import main; main()"]


def told(values, form):
    return f"{median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def process(folder):
    """A year of three-minute triplets through the whole command."""
    (folder / "c.toml").write_text(toml(files.TABLE))
    arguments = ["process", "-c", folder / "c.toml", files.write(folder / "in.jsonl", 365, 180)]
    arguments += ["--out", folder / "out.csv"]
    commands = {
        "0.1": [*first_release(folder), *arguments],
        "now": [*COMMAND, *arguments],
        "now, --jobs 1": [*COMMAND, *arguments, "--jobs", "1"],
    }

    def seconds(command):
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started

    rounds = [{name: seconds(command) for name, command in commands.items()} for _ in range(1 + ROUNDS)]
    rounds = rounds[1:]  # The first has compiled the modules.
    for name in commands:
        speeds = [each["0.1"] / each[name] for each in rounds]
        print(f"{name}: {told([each[name] for each in rounds], '.1f')} s, {told(speeds, '.2f')} times as fast as 0.1")


def backlog(folder):
    """A thousand instruments' backlog, up to stored results."""
    commands = {"0.1": first_release(folder), "now": COMMAND}
    shares, peaks = {name: [] for name in commands}, {name: [] for name in commands}
    for number in range(ROUNDS):
        table, messages = live.backlog()
        with Mosquitto(folder / f"broker{number}") as broker:
            daemons = {name: DaemonProcess(folder / f"{number}/{name}", table, broker) for name in commands}
            bare = live.Bare(folder / str(number), broker)
            for name, daemon in daemons.items():
                daemon.start(command=commands[name]).stop()
            broker.publish(messages)
            bare_rate = bare.rate(len(messages))
            for name, daemon in daemons.items():
                rate, peak = live.drain(daemon, len(messages), commands[name])
                shares[name].append(rate / bare_rate)
                peaks[name].append(peak)
    for name in commands:
        print(f"{name}: {told(shares[name], '.2f')} of the bare rate, peak {told(peaks[name], '.0f')} MB")
