"""The name that a folder or a file has in another split: `val2017` for `train2017`."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable

from qa_udfs.curation.exports.formats.folder.names import name_in_export
from qa_udfs.inputs.splits import split_kind


def as_name(value: str) -> str:
    """A split or a class as the name of one folder. Either may come from a user's table."""
    return name_in_export(re.sub(r"^\.+$|[/\\]", "_", value))


class SplitNames:
    """Prefers the names that the dataset has, so that images for `val` join those in `valid`."""

    def __init__(self, names: Iterable[str], word_in: Callable[[str], str | None]) -> None:
        """`word_in` gives the word for a split in a name, if it has one."""
        self._word_in = word_in
        self._known: dict[str, list[str]] = defaultdict(list)  # by the kind of split
        for name in sorted(set(names)):
            if word := word_in(name):
                self._known[split_kind(word)].append(name)

    def counterpart(self, name: str, split: str) -> str:
        """`name` is returned as it is if it names no split, or names this one."""
        word = self._word_in(name)
        if not word or split_kind(word) == split_kind(split):
            return name
        ours, theirs = (self._known.get(split_kind(each), []) for each in (word, split))
        alike = [each for each in theirs if self._with_word(each, "") == self._with_word(name, "")]
        is_only_pair = len(ours) == len(theirs) == 1  # such as `train2017` and `val2014`
        return alike[0] if alike else theirs[0] if is_only_pair else self._with_word(name, as_name(split))

    def _with_word(self, name: str, new: str) -> str:
        word = self._word_in(name) or ""
        start = name.lower().rfind(word)
        return name[:start] + new + name[start + len(word) :]
