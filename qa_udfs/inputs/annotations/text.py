"""Decode annotation files, however they were saved."""

from collections.abc import Callable
from contextlib import suppress

from qa_udfs.inputs.attachments.model import GUESSED_ENCODING, Annotations
from qa_udfs.inputs.folder.tree import TreeFile
from qa_udfs.text.decoding import best_reading, decode_text, is_code_page, ranked_encodings

_LARGEST_TEXT = 256 * 2**20


def read_text(
    found: Annotations,
    file: TreeFile,
    evidence: Callable[[str], int] = lambda _: 0,
    declared: Callable[[bytes], str | None] = lambda _: None,
) -> str:
    """The text of `file`, with plain line feeds. Raises one of PARSE_ERRORS.

    A file is read in the encoding that it has `declared`, or as Unicode, or else in the code page with the most
    `evidence`, such as the number of images that it then names.
    """
    if (file.size or 0) > _LARGEST_TEXT:
        raise ValueError("it is too large")
    data = found.tree.read(file)
    possible = ranked_encodings(data)
    if not possible:
        raise ValueError("it is not text")
    # Programs declare UTF-8 and UTF-16 whatever they write, and those two show in the bytes anyway.
    if (encoding := declared(data)) and not encoding.lower().startswith("utf"):
        with suppress(ValueError):
            return decode_text(data, encoding)
    best = best_reading(possible, lambda each: evidence(decode_text(data, each)))
    if is_code_page(best):
        found.problems[GUESSED_ENCODING].add(f"{file.name} as {best}")
    return decode_text(data, best)
