"""Run `review` in this process, with a test in the place of the user."""

import re
import shlex
import time

import pytest

from qa_udfs.curation.selection.decisions import read_decisions
from tests.conftest import call


def review(use, *arguments):
    """Call `use` with the session and its previews, where the command would serve them. Gives what was printed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qa_udfs.labelling.server.serve", lambda session, previews, *_, **__: use(session, previews))
        result = call("review", *arguments)
    assert result.code == 0, result.err
    return result


def state_of(session):
    with session.lock:
        return session.state()


def counted_state(session):
    """The state once Spark has counted the latest decisions."""
    deadline = time.monotonic() + 120
    while not ((state := state_of(session))["isExact"] or state["failure"]):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return state


def counts_in(state, group=""):
    return {each["view"]: each["rows"] for each in state["views"][group] if each["rows"]}


def tiles_of(session, view, group="", **search):
    with session.lock:
        return session.tiles(session.list_images(view, group, **search)["rows"])["tiles"]


def names_of(session, view, group="", **search):
    return [name(each) for each in tiles_of(session, view, group, **search)]


def name(tile):
    return tile["path"].rpartition("/")[2].removesuffix(".jpg")


def decide(session, **labels):
    """By the images' names. Gives the state at once, before Spark can have counted."""
    rows = {name(each): each["row"] for each in tiles_of(session, "all")}
    with session.lock:
        session.set_labels({rows[each]: label for each, label in labels.items()})
        return session.state()


def saved(path):
    return {each.name.rpartition("/")[2].removesuffix(".jpg"): each.text for each in read_decisions(str(path))[0].rows}


def selected_counts(cli, command, output):
    """What the shown `command` counts, under the names of the views. It writes a list in place of the images."""
    words = shlex.split(command)
    first, *lines = cli(*words[1:3], output, *words[4:], "--format", "csv").out.splitlines()
    reasons = dict(line.split() for line in lines if re.fullmatch(r"[a-z_]+ +\d+", line))
    return {"kept": int(first.split()[1].replace(",", ""))} | {
        f"reason:{reason}": int(rows) for reason, rows in reasons.items()
    }
