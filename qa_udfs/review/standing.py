"""The fate of every row now: that of Spark's last count, with the decisions made since then laid over it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property

from qa_udfs.curation.selection.decisions import DROP, KEEP
from qa_udfs.review.findings import CLASS, Count, Fate, Verdict

# The views that the page offers. Each other view is named after a reason, or after the number of a clause.
ALL, KEPT, DROPPED, DECIDED, MOVED = "all", "kept", "dropped", "decided", "moved"
REASON, CLAUSE = "reason:", "clause:"


class Standing:
    def __init__(
        self,
        count: Count,
        rulings: Mapping[int, str],
        counted: Mapping[int, str],
        undecided: Mapping[int, Verdict],
        first_kept: Mapping[int, bool],
    ) -> None:
        """All are by image. `rulings` are the decisions that settle a fate now, and `counted` those of the `count`.

        `undecided` has the last verdict that was reached without a decision, and `first_kept` tells of the first.
        """
        self._count, self._rulings, self._first_kept = count, rulings, first_kept
        self.verdicts = [
            self._overruled(each, undecided) if each.image in rulings or each.image in counted else each
            for each in count.verdicts
        ]
        self._kept, self._counts = kept_images(self.verdicts), dict[str, Counter[str]]()

    def _overruled(self, verdict: Verdict, undecided: Mapping[int, Verdict]) -> Verdict:
        image, label = self._count.images[verdict.image], self._rulings.get(verdict.image)
        if image.problem:
            return verdict
        if not label:
            verdict = undecided.get(verdict.image, verdict)
        else:
            verdict = Verdict(verdict.image, Fate("decision" if label == DROP else None), verdict.groups)
        name = image.own_class if label in (None, KEEP, DROP) else label
        if not (image.own_class or name):
            return verdict
        folders = (each for each in verdict.groups if not each.startswith(CLASS))
        return verdict._replace(groups=(f"{CLASS}{name}", *folders))

    @cached_property
    def by_image(self) -> dict[int, Verdict]:
        """An image with several rows goes by one that is kept, if any is."""
        return {each.image: each for each in sorted(self.verdicts, key=lambda each: not each.fate.reason)}

    def counts(self, group: str) -> Counter[str]:
        """The whole table's rows of `group` in each view. MOVED counts those of the sample alone."""
        if group not in self._counts:
            self._counts[group] = self._count_views(group)
        return self._counts[group]

    def _count_views(self, group: str) -> Counter[str]:
        fates = Counter({fate: rows for (name, fate), rows in self._count.unseen.items() if name == group})
        counts = Counter[str]()
        for each in self._rows_of(group):
            fates[each.fate] += 1
            if view := self._own_view(each):
                counts[view] += 1
        for fate, rows in fates.items():
            counts.update(dict.fromkeys(_views(fate), rows))
        return counts

    def groups(self, view: str) -> Counter[str]:
        """The whole table's rows of `view` in each group."""
        counts = Counter(name for each in self.verdicts if self._is_in(each, view) for name in each.groups)
        for (name, fate), rows in self._count.unseen.items():
            counts[name] += rows * (view in _views(fate))
        return Counter({name: rows for name, rows in counts.items() if name and rows})

    def images(self, view: str, group: str) -> list[int]:
        """The closest calls come first, and what the user has decided is no longer one."""
        found = dict.fromkeys(each.image for each in self._rows_of(group) if self._is_in(each, view))
        return sorted(found, key=self._rulings.__contains__)

    def _rows_of(self, group: str) -> Iterator[Verdict]:
        return (each for each in self.verdicts if not group or group in each.groups)

    def _is_in(self, verdict: Verdict, view: str) -> bool:
        return view == self._own_view(verdict) if view in (DECIDED, MOVED) else view in _views(verdict.fate)

    def _own_view(self, verdict: Verdict) -> str | None:
        """DECIDED, or MOVED if only the decisions on other images have changed whether this one is kept."""
        if verdict.image in self._rulings:
            return DECIDED
        is_kept = self._kept[verdict.image]
        return MOVED if self._first_kept.get(verdict.image, is_kept) != is_kept else None


def kept_images(verdicts: Iterable[Verdict]) -> dict[int, bool]:
    """Whether any row of each image is kept."""
    kept: dict[int, bool] = {}
    for each in verdicts:
        kept[each.image] = kept.get(each.image, False) or not each.fate.reason
    return kept


@cache
def _views(fate: Fate) -> tuple[str, ...]:
    if not fate.reason:
        return ALL, KEPT
    return ALL, DROPPED, f"{REASON}{fate.reason}", *(f"{CLAUSE}{number}" for number in fate.failed)
