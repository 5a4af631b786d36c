"""One user's labelling of a sample: the page that is shown, and what follows it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qa_udfs.errors import LabelError
from qa_udfs.labelling.label_file import Entry, LabelFile
from qa_udfs.labelling.names import candidates
from qa_udfs.labelling.page_session import PageSession
from qa_udfs.labelling.sample import FEWEST_RANDOM, Estimate, Sample, estimate, least_sure, most_like, varied
from qa_udfs.labels.matching import PhotoIndex
from qa_udfs.labels.reader import RANDOM, class_key
from qa_udfs.learners import classifier

PAGE, RANDOM_A_PAGE = 20, 5
RATINGS = ("1", "2", "3", "4", "5")
VARIED, NAMED, UNCERTAIN, SIMILAR = "varied", "named", "uncertain", "similar"
_MOST_NAMED = 10  # of a page, so that some of it goes to what no name describes
_MOST_SEEN = 500  # labelled images that a varied page is made unlike


class Session(PageSession):
    command, package = "label", "qa_udfs.labelling"

    def __init__(
        self,
        sample: Sample,
        file: LabelFile,
        classes: Sequence[str],
        *,
        words: Mapping[str, np.ndarray] | None = None,
        seed: int = 0,
        next_command: str = "",
    ) -> None:
        """`words` has vectors of class names, in the space of the sample's. They only choose what is shown."""
        super().__init__(file, {"next": (self.turn_page, {"after": int}), "like": (self.show_like, {"row": int})})
        self.sample, self._classes, self._next_command = sample, list(classes), next_command
        self._remembered: list[str] = []
        file.index = PhotoIndex(sample.paths, sample.hashes)
        self._rng = np.random.default_rng(seed)
        self._directions = classifier.unit_vectors(
            classifier.standardisation(sample.vectors), sample.vectors, np.float32
        )
        self._rankings = {name: np.argsort(-(sample.vectors @ vector)) for name, vector in (words or {}).items()}
        # Of rows with the same bytes, one is shown.
        identities = [sha256 or path for path, sha256 in zip(sample.paths, sample.hashes, strict=True)]
        _, self._firsts, self._image = np.unique(identities, return_index=True, return_inverse=True)
        self._page: list[int] = []
        self._page_number = 0
        self._chosen: dict[int, str] = {}  # why each row that has been shown was
        self._skipped: set[int] = set()
        self.estimate: Estimate | None = None
        self.turn_page()

    def _state(self) -> dict[str, Any]:
        labels = self._labels()
        counts = Counter(entry.label for entry in labels.values())
        return {
            "command": self._next_command,
            "pageNumber": self._page_number,
            "ratings": self.file.ratings,
            "classes": [{"name": name, "labels": counts[name]} for name in self._classes],
            "labels": {row: labels[row].label for row in self._chosen if row in labels},
            "page": [{"row": row, "path": self.sample.paths[row]} for row in self._page],
            "total": self.sample.total,
            "drawn": self.sample.drawn,
            "fewestRandom": FEWEST_RANDOM,
            "estimate": self.estimate and self.estimate.summary,
        }

    def _saved(self) -> dict[int, str]:
        return {row: entry.label for row, entry in self._labels().items()}

    def _entry(self, row: int, label: str) -> Entry:
        if row not in self._chosen or label not in (*self._classes, ""):
            raise LabelError("that image has not been shown, or that class does not exist")
        return Entry(label, self._chosen[row] if label else "")

    def turn_page(self, after: int | None = None) -> None:
        """Refit, and choose the next page. What was left without a label comes back only when nothing else is left.

        `after` is the number of the page that the caller has. If another tab has turned that already, nothing changes.
        """
        if after not in (None, self._page_number):
            return
        labels = self._labels()
        self._skipped.update(self._page)
        if not len(free := self._unlabelled(labels, self._skipped)):
            self._skipped.clear()
            free = self._unlabelled(labels, self._skipped)
        random, rest = free[:RANDOM_A_PAGE], free[RANDOM_A_PAGE:]
        # The random sample is all rows up to here. Leaving out those that were labelled for being hard would flatter.
        reached = random[-1] if len(rest) else self.sample.drawn
        passed = {
            row: Entry(each.label, RANDOM) for row, each in labels.items() if row < reached and each.chosen != RANDOM
        }
        if passed:
            self.file.mark_as_random(passed)
            self._chosen |= dict.fromkeys(passed, RANDOM)
        self._refit(labels | passed)

        answers = dict.fromkeys(self._skipped, "") | {row: each.label for row, each in labels.items()}
        named = candidates(self._rankings, answers, rest, _MOST_NAMED)
        rest = rest[~np.isin(rest, named)]
        count, seen = PAGE - len(random) - len(named), np.array([*labels, *random, *named][-_MOST_SEEN:], int)
        if self.estimate:
            rest = least_sure(self.estimate.weights, rest, count)
        others = varied(self._directions, rest, seen, count, self._rng)
        self._chosen |= dict.fromkeys(others, UNCERTAIN if self.estimate else VARIED)
        self._chosen |= dict.fromkeys(named, NAMED) | dict.fromkeys(random.tolist(), RANDOM)
        self._page = self._rng.permutation([*random, *named, *others]).astype(int).tolist()
        self._page_number += 1

    def show_like(self, row: int = -1) -> None:
        """Make the page of the unlabelled images that are nearest to one that has been shown."""
        if row not in self._chosen:
            raise LabelError("that image has not been shown")
        labels = self._labels()
        self._refit(labels)
        found = most_like(self._directions, self._unlabelled(labels, {row}), row, PAGE - 1)
        self._chosen |= dict.fromkeys(found, SIMILAR)
        self._page = [row, *found]
        self._page_number += 1

    def _unlabelled(self, labels: Mapping[int, Entry], left_out: set[int]) -> np.ndarray:
        """In the sample's random order."""
        rows = np.sort(np.delete(self._firsts, self._image[np.array([*labels, *left_out], int)]))
        return rows[rows < self.sample.drawn]

    def _labels(self) -> dict[int, Entry]:
        """From the file, spelled as the page does. A class that a spreadsheet has added becomes one of the page's."""
        entries, spelled = self.file.entries(), {class_key(name): name for name in self._classes}
        for row, entry in entries.items():
            if self.file.ratings and not 1 <= float(entry.label) <= len(RATINGS):
                raise LabelError(
                    f"{self.file.path}: the rating {entry.label} of {self.sample.paths[row]} is not 1 to 5"
                )
            name = str(round(float(entry.label))) if self.file.ratings else entry.label
            entries[row] = entry._replace(label=spelled.setdefault(class_key(name), name))
        self._classes = list(spelled.values())
        if self._classes != self._remembered and not self.file.ratings:
            self.file.remember_classes(self._classes)
            self._remembered = self._classes
        return entries

    def _refit(self, labels: Mapping[int, Entry]) -> None:
        rows, names = np.array(list(labels), int), np.array([each.label for each in labels.values()], object)
        is_random = np.array([each.chosen == RANDOM for each in labels.values()], bool)
        self.estimate = estimate(self.sample, rows, names, is_random, None if self.file.ratings else self._classes)
