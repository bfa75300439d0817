"""Starts Python processes quickly, as forks of a server that has imported aodstream and its libraries once.

A new interpreter spends most of a second on imports, and the tests start hundreds. A fork is a real process too, with
its own environment, output, signals and exit status. A test of imports or memory must ask for a `fresh` one.
"""

import atexit
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

PRELOADED = [
    "aodstream.cli.main",
    "aodstream.batch.api",
    "aodstream.daemon.app",
    "aodstream.feeds.publisher",
    "apprise",
    "netCDF4",
    "matplotlib.figure",
    "pandas",
    "pvlib",
    "rich.progress",
]
LONGEST_REQUEST = 1 << 17  # bytes
_ENVIRONMENT = dict(os.environ)  # as it was before any test changed it
_status = []  # In a fork that has finished, this holds its exit status.


def launch(command, fresh=False, **options):
    """Start a Python process. Outside pytest it is always a new interpreter, since the benchmarks measure it."""
    is_a_test = "PYTEST_VERSION" in os.environ
    return (Fork if is_a_test and not fresh else subprocess.Popen)(command, **options)


@cache
def _server():
    """Start the server, and return the socket that takes its requests. It ends when that socket closes."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        command, root = [sys.executable, "-m", __name__], Path(__file__).parents[2]
        process = subprocess.Popen(command, stdin=theirs, stdout=subprocess.DEVNULL, cwd=root, env=_ENVIRONMENT)
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


class Fork:
    """Runs `python -m MODULE …` or `python -c CODE …`, and offers what the tests use of `subprocess.Popen`.

    `stdout` and `stderr` are open files.
    """

    def __init__(self, command, stdout=None, stderr=None, env=None, cwd=None):
        self.args, self.returncode = [str(word) for word in command], None
        assert self.args[:2] in ([sys.executable, "-m"], [sys.executable, "-c"])
        request = json.dumps([self.args[1:], dict(env or os.environ), os.path.abspath(cwd or os.curdir)]).encode()
        self._news, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            files = [theirs.fileno(), stdout.fileno() if stdout else 1, stderr.fileno() if stderr else 2]
            socket.send_fds(_server(), [request], files)
        self.pid = int(self._news.recv(20))

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._news], [], [], timeout)[0]:
            with self._news:
                self.returncode = int(self._news.recv(20))
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _serve():
    """Fork for each request. Only a fork returns, with its request and the descriptors for its output."""
    requests = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    while True:
        request, files, *_ = socket.recv_fds(requests, LONGEST_REQUEST, 3)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        if not request:
            os._exit(0)
        if os.fork() == 0:
            requests.close()
            _fork_and_report(files[0])
            return json.loads(request), files[1:]
        for file in files:
            os.close(file)


def _fork_and_report(news):
    """Return in a new fork. Its parent sends the test the fork's id, and later its exit status."""
    if pid := os.fork():
        try:
            os.write(news, b"%d" % pid)
            os.write(news, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        finally:
            os._exit(0)
    os.close(news)


def _run(arguments, environment, folder, files):
    """Turn this fork into what `python ARGUMENTS` would be."""
    for number, file in enumerate(files, 1):
        os.dup2(file, number)
        os.close(file)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    option, target, *words = arguments
    sys.argv = [option, *words]
    try:
        if option == "-m":
            runpy.run_module(target, run_name="__main__", alter_sys=True)
        else:
            exec(target, {"__name__": "__main__"})
    except SystemExit as ending:
        _status.append(ending.code or 0)
        raise
    _status.append(0)


def _end_early():
    """Run as the last exit handler. Taking the modules apart would take longer than most commands do."""
    if _status and isinstance(_status[0], int):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(_status[0])


if __name__ == "__main__":
    atexit.register(_end_early)
    for name in PRELOADED:
        importlib.import_module(name)
    gc.freeze()  # or each fork would copy all that was imported, at its first collection
    request, files = _serve()
    _run(*request, files)
