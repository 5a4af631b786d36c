"""Pair each label with its photo."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qa_udfs.errors import LabelError
from qa_udfs.labels.reader import Label, examples
from qa_udfs.text.decoding import as_shown


@dataclass(frozen=True)
class Matches:
    labels: dict[int, Label]  # by the photo's position
    missing: list[str]
    repeats: int


def stem(name: str) -> str:
    """What a label and its photo always share: the last part, without extension, case or accents' form."""
    return _fold_without_extension(_parts(name)[-1])


def folder_key(name: str) -> str:
    """The folder that holds a photo, without case or accents' form. It is empty if there is none."""
    return _fold("".join(_parts(name)[-2:-1]))


def match(labels: Sequence[Label], index: "PhotoIndex") -> Matches:
    """Raises LabelError where a name fits several photos, or a photo has different labels."""
    matched: dict[int, Label] = {}
    missing, ambiguous, conflicts, repeats = [], [], [], 0
    for label in labels:
        found = index.find(label.name, label.sha256)
        if not found:
            missing.append(label.name)
        elif len(found) > 1:
            ambiguous.append(f"{label.name} ({examples([index.paths[each] for each in found], 2)})")
        elif (earlier := matched.setdefault(found[0], label)) is not label:
            if (earlier[1:4], earlier.category) == (label[1:4], label.category):
                repeats += 1
            else:
                conflicts.append(
                    f"{label.name} ({earlier.text} on line {earlier.line}, {label.text} on line {label.line})"
                )
    if ambiguous:
        raise LabelError(f"{len(ambiguous):,} labels fit several photos; add the folder: {examples(ambiguous)}")
    if conflicts:
        raise LabelError(f"{len(conflicts):,} photos have conflicting labels: {examples(conflicts)}")
    return Matches(matched, missing, repeats)


class PhotoIndex:
    """Every ending of every path, under each spelling. Rows with one path and one known hash are one photo."""

    def __init__(self, paths: Sequence[str], hashes: Sequence[str | None] = ()) -> None:
        self.paths, self.hashes = paths, hashes or [None] * len(paths)
        self._by_hash = {sha256: position for position, sha256 in reversed(list(enumerate(hashes)))}
        self._found: dict[str, tuple[list[int], bool]] = {}  # a page looks up all of a file's names at each click
        self._folders = set(map(folder_key, paths))
        self._endings: dict[tuple[int, tuple[str, ...]], list[int]] = defaultdict(list)
        spellings: list[Callable[[str], str]] = [str, _fold, _fold_without_extension]
        firsts: dict[tuple[str, str | int], int] = {}
        for position, path in enumerate(paths):
            firsts.setdefault((path, self.hashes[position] or position), position)
        for (path, _), position in firsts.items():
            for spelling, spell in enumerate(spellings):
                parts = _spell(path, spell)
                for start in range(len(parts)):
                    self._endings[spelling, parts[start:]].append(position)

    def find(self, name: str, sha256: str = "") -> list[int]:
        """The positions of the photos that a label may mean.

        Its hash tells namesakes apart, and finds a photo that has moved or whose name a spreadsheet has changed. A name
        that fits one photo in full overrules it, since a user may have copied a line and typed another name.
        """
        if name not in self._found:
            self._found[name] = self._by_name(name)
        found, in_full = self._found[name]
        if not sha256 or (in_full and len(found) == 1):
            return found
        if same := [each for each in found if self.hashes[each] == sha256]:
            return same[:1]
        return [self._by_hash[sha256]] if sha256 in self._by_hash else [n for n in found if not self.hashes[n]]

    def _by_name(self, name: str) -> tuple[list[int], bool]:
        """A name matches the photo that shares the longest ending with it, folder by folder.

        Exact names come first, then names that differ in case, then names without their extension. The second
        value says whether all of the name was matched.
        """
        exact, folded = _spell(name, str), _spell(name, _fold)
        for start in range(len(exact)):
            for key in ((0, exact[start:]), (1, folded[start:]), (2, folded[start:])):
                if found := self._endings.get(key):
                    # `cats/1.jpg` must not take `dogs/1.jpg` when there is a `cats` folder here.
                    if start and folded[start - 1] in self._folders:
                        return [], False
                    return found, not start
        return [], False


def _parts(name: str) -> list[str]:
    name = as_shown(name)  # as a label file's cell would be read
    # An archive's members are written shard.tar#member.
    parts = re.split(r"[/\\]|(?<=\.tar)#|(?<=\.tgz)#|(?<=\.tar\.gz)#|(?<=\.zip)#", name, flags=re.IGNORECASE)
    return [part for part in parts if part not in ("", ".")] or [name]


def _spell(name: str, spell: Callable[[str], str]) -> tuple[str, ...]:
    *folders, last = _parts(name)
    return (*map(str if spell is str else _fold, folders), spell(last))


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()  # also no-break spaces and full-width letters


def _fold_without_extension(name: str) -> str:
    return _fold(re.sub(r"\.[A-Za-z]\w{1,4}$", "", name))
