"""One user's review of a cut: the file's decisions, the last count, and the answers to the page's requests."""

import threading
from collections.abc import Sequence
from typing import Any

from qa_udfs.console import printable
from qa_udfs.curation.image_store import Place
from qa_udfs.curation.selection.clauses import split_clauses
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.decisions import DROP, KEEP, Decision, decide, read_decisions
from qa_udfs.errors import InputError, LabelError
from qa_udfs.labelling.label_file import Entry, LabelFile
from qa_udfs.labelling.page_session import Action, PageSession
from qa_udfs.labels.matching import PhotoIndex
from qa_udfs.labels.reader import Labels, class_key
from qa_udfs.review.classes import Choices
from qa_udfs.review.findings import Count, Verdict
from qa_udfs.review.search import Search
from qa_udfs.review.standing import ALL, CLAUSE, DECIDED, DROPPED, KEPT, MOVED, REASON, Standing, kept_images
from qa_udfs.review.tiles import REASONS, are_sizes, fate_shown, tile, title


class Review(PageSession):
    """It can serve the page once it has adopted a count. `is_outdated` is set when it needs another."""

    command, package = "review", "qa_udfs.review"

    def __init__(self, file: LabelFile, cut: Cut, choices: Choices, select_command: str, ranking: str | None) -> None:
        """`ranking` is the column that ranks the rows, if any does."""
        self._search = Search()
        actions: dict[str, Action] = {
            "list": (self.list_images, {"view": str, "group": str, "words": str, "like": int}),
            "overview": (self.overview, {"group": str, "size": int}),
            "tiles": (self.tiles, {"rows": list}),
            "prepare": (self._search.prepare, {}),
        }
        super().__init__(file, actions)
        self.hashes = list[str | None]()  # of what each image's place should hold
        self.is_outdated = threading.Event()
        self.failure: tuple[list[Labels] | None, str] | None = None  # the decisions that could not be counted, and why
        self._cut, self._choices, self._command, self._ranking = cut, choices, select_command, ranking
        self._clauses = split_clauses(cut.where) if cut.where else []
        self._spellings = {class_key(name): name for name in choices.offered}
        self._count: Count
        self._read: tuple[bytes, list[Labels]] | None = None
        self._now: tuple[list[Labels], Count, dict[int, Decision], Standing] | None = None
        self._counted, self._undecided, self._first_kept = dict[int, str](), dict[int, Verdict](), dict[int, bool]()
        self._reasons = {"decision"}
        self._shown, self._groups = set[int](), {""}  # what the pages have asked for, and so are kept up to date on

    def place(self, row: int) -> Place:
        """This one needs no lock."""
        return self._count.images[row].place

    def readings(self) -> list[Labels]:
        """The decisions as `select` would read them now. It is the same list for as long as the file stays the same."""
        if (content := self.file.content()) != (self._read and self._read[0]):
            self._read = content, read_decisions(str(self.file.path))
        assert self._read
        return self._read[1]

    def is_counted(self, readings: list[Labels]) -> bool:
        return _meaning(readings) == _meaning(self._count.readings)

    def index_for(self, count: Count) -> PhotoIndex:
        """For `adopt`. It takes long, and needs no lock."""
        if len(count.images) == len(self.file.index.paths):
            return self.file.index
        own = [("", None) if each.is_foreign else (each.path, each.sha256) for each in count.images]
        return PhotoIndex([path for path, _ in own], [sha256 for _, sha256 in own])

    def adopt(self, count: Count, index: PhotoIndex) -> None:
        self._count, self.file.index, self.failure = count, index, None
        self.hashes += [each.stored_hash for each in count.images[len(self.hashes) :]]
        self._search.add(count.images)
        self._boxes_are_sizes = are_sizes(box for each in count.images for box in each.boxes)
        self._counted = self._rulings(self._decided(count.readings))
        undecided = {each.image: each for each in reversed(count.verdicts) if each.image not in self._counted}
        self._undecided |= undecided
        for row, kept in kept_images(count.verdicts).items():
            if row in undecided:
                self._first_kept.setdefault(row, kept)

    def summary(self) -> str:
        counts = self._standing().counts("")
        return f"The selection keeps {counts[KEPT]:,} of {counts[ALL]:,} rows."

    def overview(self, group: str = "", size: int = 6) -> dict[str, Any]:
        """The first images of each view that has no parts."""
        standing = self._standing()
        views = [each["view"] for each in self._views(group) if each["rows"] and each["isPart"]]
        strips = [[view, self.tiles(standing.images(view, group)[: max(size, 0)])["tiles"]] for view in views]
        return {"strips": strips, "groups": self._groups_of(ALL, group)}

    def list_images(self, view: str = ALL, group: str = "", words: str = "", like: int = -1) -> dict[str, Any]:
        """All images of a view, in order. The page goes through this list, so no decision shifts its later pages."""
        rows = self._standing().images(view, group)
        if words.strip() or like >= 0:
            rows = self._search.ranked(rows, words if like < 0 else like)
        return {"rows": rows, "groups": self._groups_of(view, group)}

    def tiles(self, rows: Sequence[Any] = ()) -> dict[str, Any]:
        """Each with its `original`, if it is a copy, or was one before a decision."""
        images, standing = self._count.images, self._standing()
        if not all(type(row) is int and row in standing.by_image for row in rows):
            raise InputError("there is no such image")
        tiles = []
        for row in rows:
            verdict = self._undecided.get(row) or standing.by_image[row]
            found = tile(row, images[row], boxes_are_sizes=self._boxes_are_sizes)
            if (other := verdict.original) is not None:
                found["original"] = tile(other, images[other], boxes_are_sizes=self._boxes_are_sizes)
                found["isExact"] = bool(images[row].sha256) and images[row].sha256 == images[other].sha256
                found |= {"similarity": verdict.similarity, "conflict": verdict.conflict}
                self._shown.update([other] if other in standing.by_image else [])
            tiles.append(found)
        self._shown.update(rows)
        return {"tiles": tiles}

    def _state(self) -> dict[str, Any]:
        standing, readings, labels = self._standing(), self.readings(), self._saved()
        failure = self.failure[1] if self.failure and self.failure[0] is readings else None
        if not (is_exact := self.is_counted(readings)) and not failure:
            self.is_outdated.set()
        new = {label for label in labels.values() if label not in (KEEP, DROP)} - set(self._choices.offered)
        return {
            "command": self._command,
            "isExact": is_exact,
            "failure": failure,
            "warnings": self._count.warnings if is_exact else [],
            "views": {group: self._views(group) for group in self._groups},
            "total": standing.counts("")[ALL],
            "decisions": len(readings[0].rows),
            "sample": len(standing.verdicts),
            "labels": {row: labels[row] for row in self._shown if row in labels},
            "fates": {
                row: fate_shown(standing.by_image[row].fate, self._clauses, self._ranking) for row in self._shown
            },
            "classes": [*self._choices.offered, *sorted(new)] if self._choices.offered else [],
            "mayBeNew": self._choices.may_be_new,
            "hasVectors": self._search.has_vectors,
        }

    def _views(self, group: str) -> list[dict[str, Any]]:
        """Each reason that any row has had. Their order is fixed, so that none moves away from under the pointer."""
        standing = self._standing()
        counts, overall = standing.counts(group), standing.counts("")
        self._reasons.update(each.removeprefix(REASON) for each in overall if each.startswith(REASON))
        reasons = [*(each for each in REASONS if each in self._reasons), *sorted(self._reasons - REASONS.keys())]
        parts = [f"{CLAUSE}{number}" for number in range(len(self._clauses))]
        parts += [f"{REASON}{each}" for each in reasons if each != "where"]
        return [
            {"view": each, "title": title(each, self._clauses), "rows": counts[each], "isPart": each in (KEPT, *parts)}
            for each in (KEPT, DROPPED, *parts, DECIDED, *[MOVED] * bool(overall[MOVED]))
        ]

    def _groups_of(self, view: str, chosen: str) -> list[tuple[str, int]]:
        """A group that holds every row narrows nothing."""
        standing = self._standing()
        sizes, total = standing.groups(ALL), standing.counts("")[ALL]
        counts = sizes if view == ALL else standing.groups(view)
        self._groups.add(chosen)
        return [(name, counts[name]) for name in sorted(sizes, key=class_key) if sizes[name] < total]

    def _saved(self) -> dict[int, str]:
        self._standing()
        assert self._now
        return {row: self._spelled(each.label) for row, each in self._now[2].items() if each.is_named}

    def _entry(self, row: int, label: str) -> Entry:
        """The column `chosen` gets what the rules made of the image."""
        is_class = label not in (KEEP, DROP, "")
        is_allowed = class_key(label) in self._spellings or (
            self._choices.may_be_new and label == printable(label).strip()
        )
        if row not in self._shown or (is_class and not is_allowed):
            raise LabelError("that image has not been shown, or cannot be given that class")
        if label and self._count.images[row].problem:
            raise LabelError("only a row whose status is ok can be exported, so no decision changes this one")
        verdict = self._undecided.get(row)
        return Entry(label, (verdict.fate.reason or KEPT) if verdict and label else "")

    def _standing(self) -> Standing:
        readings = self.readings()
        if not (self._now and self._now[0] is readings and self._now[1] is self._count):
            decided = self._decided(readings)
            standing = Standing(self._count, self._rulings(decided), self._counted, self._undecided, self._first_kept)
            self._now = readings, self._count, decided, standing
        return self._now[3]

    def _decided(self, readings: list[Labels]) -> dict[int, Decision]:
        index, images = self.file.index, self._count.images
        rows = [
            (path, sha256, not each.problem)
            for path, sha256, each in zip(index.paths, index.hashes, images, strict=True)
        ]
        numbers = {row[:2]: number for number, row in enumerate(rows)}
        return {numbers[each.path, each.sha256]: each for each in decide(rows, readings, index).images}

    def _rulings(self, decided: dict[int, Decision]) -> dict[int, str]:
        drops_copies = self._cut.distinct or self._cut.near_distinct
        return {
            row: self._spelled(each.label) for row, each in decided.items() if each.rules(drops_copies=drops_copies)
        }

    def _spelled(self, label: str) -> str:
        return self._spellings.get(class_key(label), label)


def _meaning(readings: list[Labels]) -> list[set[tuple[str, str, str]]]:
    return [{(each.name, each.sha256, each.text) for each in reading.rows} for reading in readings]
