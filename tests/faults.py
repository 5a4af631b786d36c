"""Failures to inject into the driver's file operations, and a way to see that files have survived them."""

import os
from contextlib import contextmanager
from itertools import count

import pytest

from qa_udfs.storage.locations import LocalPath, Location

FAULTS = ("error", "interrupt", "kill")


@contextmanager
def failing_at(step, fault):
    """Fail the operation with the number `step`. After a kill no later one works either. Yields those that failed."""
    numbers, failed = count(), []

    def failing(operation):
        def attempt(*arguments):
            number = next(numbers)
            if number == step or (number > step and fault == "kill"):
                failed.append((operation.__name__, *arguments))
                raise OSError("the disk has failed") if fault == "error" else KeyboardInterrupt
            return operation(*arguments)

        return attempt

    with pytest.MonkeyPatch.context() as patch:
        for kind, name in ((Location, "create"), (Location, "move"), (Location, "remove"), (LocalPath, "remove")):
            patch.setattr(kind, name, failing(getattr(kind, name)))
        yield failed


def snapshot(folder):
    """The bytes of every file below `folder` by its relative name. An empty folder has None."""
    found = {}
    for parent, folders, names in os.walk(folder):
        relative = os.path.relpath(parent, folder)
        found |= {os.path.normpath(f"{relative}/{name}"): (folder / relative / name).read_bytes() for name in names}
        found |= {relative: None} if not (folders or names or relative == ".") else {}
    return found
