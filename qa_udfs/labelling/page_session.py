"""What the server needs of the state behind a page."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from qa_udfs.labelling.label_file import Entry, LabelFile

# A method, which may give values to add to the state, and the type of each of its optional arguments.
Action = tuple[Callable[..., dict[str, Any] | None], dict[str, type]]
_NOTICES_SHOWN = 3


class PageSession(ABC):
    """Images are known by their position in the file's index. Threads must hold `lock` to call any method."""

    command: ClassVar[str]  # it also names the page's files
    package: ClassVar[str]  # which holds them

    def __init__(self, file: LabelFile, actions: Mapping[str, Action]) -> None:
        """`actions` are what the page may ask for besides setting labels, by the name of each one's route."""
        self.file, self.actions, self.lock = file, actions, threading.Lock()

    def state(self) -> dict[str, Any]:
        """All that the page shows."""
        return self._state() | {"file": str(self.file.path), "notices": self.file.notices[-_NOTICES_SHOWN:]}

    def set_labels(self, labels: Mapping[int, str], expected: Mapping[int, str] | None = None) -> dict[int, str]:
        """Give the labels that were replaced. An empty label stands for none.

        A row that no longer has its `expected` label stays as it is, since another tab or program has changed it.
        """
        entries, saved = {row: self._entry(row, label) for row, label in labels.items()}, self._saved()
        before = {row: saved.get(row, "") for row in labels}
        replaced = {row: label for row, label in before.items() if (expected or {}).get(row, label) == label}
        if changes := {row: entries[row] for row in replaced if labels[row] != before[row]}:
            self.file.change(changes)
        return replaced

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """It has `labels`: the `_saved` ones of the rows that have been shown."""

    @abstractmethod
    def _saved(self) -> Mapping[int, str]:
        """The labels that the file has now, as the page spells them."""

    @abstractmethod
    def _entry(self, row: int, label: str) -> Entry:
        """What to write. Raises LabelError for a label that the page could not have offered."""
