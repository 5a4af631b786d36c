"""Choose the delimiter of a list by all its lines."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from qa_udfs.inputs.lists.sampling import Numbered, first_found, unusual_lines
from qa_udfs.inputs.lists.sniffing import (
    HEAD_LINES,
    SPACES,
    WHOLE_LINE,
    Exists,
    Fit,
    ListStructure,
    infer_structure,
    split_lines,
)
from qa_udfs.text.cells import DELIMITERS
from qa_udfs.text.dialects import Line, stated_delimiter

_BREAKS = re.compile(f"[ {DELIMITERS}]")


class Evidence:
    """The lines by which a list is judged: its first ones, and any later one that is of another form."""

    def __init__(
        self, text: Callable[[], Iterator[str]], image_col: str | None, exists: Exists, *, plain: bool
    ) -> None:
        self._text, self._image_col, self._exists = text, image_col, exists
        self._plain = plain
        self._head = list(islice(self._text(), 4 * HEAD_LINES))
        self._later = unusual_lines(self._later_lines())

    def best_delimiter(self) -> str:
        stated = stated_delimiter("".join(self._head[:1]))
        usual = [WHOLE_LINE, *DELIMITERS, SPACES] if self._plain else [*",\t;|", SPACES]
        fits = self._fits([stated] if stated else usual)
        best = next(iter(fits))
        fit = fits[best]
        rivals = [each for each in fits if fits[each][:3] == fit[:3]]
        is_open = not fit.named or any(
            self._split(self._later, each) != self._split(self._later, best) for each in rivals
        )
        if not fit.real and not fit.header_fits and is_open:  # only a file that exists can tell

            def names_file(line: Numbered) -> bool:
                cells = {cell for each in rivals for row in self._split([line], each) for cell in row.cells}
                # Without an image's extension, only a single word is worth looking for.
                return any(self._exists(cell) for cell in cells if fit.named or not _BREAKS.search(cell))

            self._later = sorted({*self._later, *first_found(self._later_lines(), names_file)})
            return next(iter(self._fits(list(fits))))
        return best

    def structure(self, delimiter: str, head: list[Line]) -> ListStructure:
        """From the first rows, and the later lines. Those may lie inside a cell, so they set no number of columns."""
        later = self._split([each for each in self._later if head and each[0] > head[-1].number], delimiter)
        found = infer_structure([*head, *later], self._exists, self._image_col, plain=self._plain)
        if found.header:
            return found
        return replace(found, names=found.names[: 1 + max(n for n, name in enumerate(found.names) if name)])

    def _fits(self, delimiters: list[str]) -> dict[str, Fit]:
        """The best comes first."""
        heads = {each: list(islice(split_lines(self._head, each, strict=False), HEAD_LINES)) for each in delimiters}
        fits = {each: self.structure(each, head).fit for each, head in heads.items()}
        # Spaces would split a table of tabs too, and the lines of its cells as well.
        tabs, spaces = fits.get("\t"), fits.get(SPACES)
        if tabs and spaces and abs(tabs.columns) > 1 and (tabs.header_fits or 2 * tabs.named > spaces.named > 0):
            del fits[SPACES]
        ranked = sorted(fits, key=lambda each: (*fits[each][:-1], each != SPACES, fits[each]), reverse=True)
        return {each: fits[each] for each in ranked}

    def _later_lines(self) -> Iterator[Numbered]:
        return islice(enumerate(self._text(), 1), HEAD_LINES, None)

    @staticmethod
    def _split(lines: list[Numbered], delimiter: str) -> list[Line]:
        return [Line(n, each.cells) for n, line in lines for each in split_lines([line], delimiter, strict=False)]
