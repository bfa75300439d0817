"""Lets pytest's workers share what is slow to compute."""

import fcntl
import hashlib
import os
import pickle
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path

FOLDER_VARIABLE = "AODSTREAM_TEST_RESULTS"  # conftest.py sets it to a folder that lasts for one run


def once_per_run(function):
    """Like `functools.cache`, but across processes. The result must be fit to pickle, and must not be changed."""

    @cache
    @wraps(function)
    def shared(*arguments):
        if FOLDER_VARIABLE not in os.environ:
            return function(*arguments)
        name = hashlib.sha256(repr((function.__module__, function.__qualname__, arguments)).encode()).hexdigest()
        with Path(os.environ[FOLDER_VARIABLE], name).open("a+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            file.seek(0)
            if stored := file.read():
                return pickle.loads(stored)
            result = function(*arguments)
            file.write(pickle.dumps(result))
            return result

    return shared


@contextmanager
def first_alone(name):
    """Let the first worker pass through by itself, and the others together once it has."""
    with Path(os.environ[FOLDER_VARIABLE], name).open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if os.fstat(file.fileno()).st_size:
            fcntl.flock(file, fcntl.LOCK_UN)
        file.write(b"passed")
        yield
