"""Read queries from a terminal, with history and completion. No Spark."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings
from prompt_toolkit.output import create_output

from qa_udfs.console import printable, say

_KEYWORDS = "SELECT DISTINCT FROM WHERE GROUP HAVING ORDER LIMIT BETWEEN LIKE NULL DESCRIBE EXPLAIN".split()


def typed_entries(columns: Sequence[str]) -> Iterator[str]:
    """What the user enters, until Ctrl-D. Ctrl-C clears the line."""
    keys = KeyBindings()
    keys.add("escape", "enter")(lambda event: event.current_buffer.insert_text("\n"))
    session: PromptSession[str] = PromptSession(
        "sql> ",
        history=private_history(),
        completer=NameCompleter(columns),
        complete_while_typing=False,
        key_bindings=keys,
        prompt_continuation="...> ",
        output=create_output(sys.stderr),  # stdout is for results
    )
    say("The table is `scores`. Enter runs a query, Alt-Enter adds a line, Tab completes, Ctrl-D leaves.")
    while True:
        try:
            yield session.prompt()
        except KeyboardInterrupt:
            continue
        except EOFError:
            return


class NameCompleter(Completer):
    """Columns, the view and the commonest keywords, in any letter case."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._names = [*(name for name in columns if name == printable(name)), "scores", *_KEYWORDS]

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterable[Completion]:
        before = document.text_before_cursor
        in_quotes = before.count("`") % 2
        typed = before[before.rindex("`") :] if in_quotes else re.split(r"\W", before)[-1]
        for name in self._names:
            if name.lower().startswith(typed.lstrip("`").lower()):
                is_plain = re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)
                yield Completion(name if is_plain else f"`{name.replace('`', '``')}`", -len(typed), display=name)


def private_history() -> History:
    """Queries name people's files, so only their author may read them. Without such a file none is kept."""
    try:
        folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "qa-udfs"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(folder / "sql_history", os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        try:
            if os.fstat(descriptor).st_uid != os.getuid():
                return InMemoryHistory()
            os.fchmod(descriptor, 0o600)
        finally:
            os.close(descriptor)
    except (OSError, RuntimeError):  # the latter for a user without a home
        return InMemoryHistory()
    return _ForgivingHistory(folder / "sql_history")


class _ForgivingHistory(FileHistory):
    def store_string(self, string: str) -> None:
        with suppress(OSError):  # a full disk must not close the prompt
            super().store_string(string)
