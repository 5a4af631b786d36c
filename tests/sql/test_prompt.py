import stat

import pytest
from prompt_toolkit.application import create_app_session
from prompt_toolkit.document import Document
from prompt_toolkit.input import create_pipe_input

from qa_udfs.sql.prompt import NameCompleter, private_history, typed_entries


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    return tmp_path / "qa-udfs"


@pytest.mark.parametrize(
    ("typed", "completed"),
    [
        ("SELECT avg(QUA", "SELECT avg(quality"),
        ("SELECT my", "SELECT `my noise`"),
        ("SELECT `my n", "SELECT `my noise`"),
    ],
)
def test_columns_are_completed_and_quoted(typed, completed):
    (found,) = NameCompleter(["quality", "my noise"]).get_completions(Document(typed), None)
    assert typed[: found.start_position] + found.text == completed


def test_ctrl_c_clears_the_line_and_history_is_kept_for_its_owner_alone(state):
    state.mkdir()
    (state / "sql_history").touch(0o644)
    with create_pipe_input() as keys, create_app_session(input=keys):
        keys.send_text("never mind\x03SELECT\x1b\r1\r\x04")
        assert list(typed_entries([])) == ["SELECT\n1"]
    assert list(private_history().load_history_strings()) == ["SELECT\n1"]
    assert stat.S_IMODE((state / "sql_history").stat().st_mode) == 0o600


def test_without_a_place_for_history_the_prompt_still_remembers(state):
    state.write_text("in the way")
    history = private_history()
    history.append_string("SELECT 1")
    assert (history.get_strings(), state.read_text()) == (["SELECT 1"], "in the way")
