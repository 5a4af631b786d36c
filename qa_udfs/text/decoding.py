"""From bytes to text, however it was saved.

Unicode shows in the bytes, but a code page does not. A caller reads the file in each of its `possible_encodings`, and
`best_reading` chooses among the results by the caller's evidence, such as the number of names that exist.
"""

import codecs
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO, TextIO, TypeVar

from qa_udfs.errors import InputError

T = TypeVar("T")

# A file that is not Unicode is tried in these. Where the evidence does not decide, the earlier one wins.
CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp932 cp936 cp949 cp950 mac_roman cp850".split()
# A UTF-8 file to which a Windows program has added.
MIXED = "mixed UTF-8 and cp1252"
# How the files start that hold a table and are not text.
PARQUET, XLSX, OLD_EXCEL = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_AS_CP1252 = "qa_udfs.cp1252"
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a\0"))
_SAMPLE_BYTES = 2**20

_WORD = re.compile(r"[A-Za-z]*+[^\x00-\x7f][^\x00-\x40\x5b-\x60\x7b-\x7f]*")
_WORDS_JUDGED = 500
# The first bytes of the characters in everyday use. Text in another code page strays beyond them.
_EVERYDAY = {"cp932": (0x81, 0x98), "cp936": (0xB0, 0xD7), "cp949": (0xB0, 0xC8), "cp950": (0xA4, 0xC6)}
# All Korean is valid Chinese too. So many characters would hardly all lie in Korean's range by chance.
_KOREAN_BY_CHANCE = 4


def possible_encodings(data: bytes) -> list[str]:
    """The encodings that `data` may be in: one if it is Unicode, and none if it is a workbook or Parquet."""
    if data.startswith((PARQUET, XLSX, OLD_EXCEL)):
        return []
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return [encoding]
    if data.count(0) > len(data) // 4:
        return ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    if _decodes(data, "utf-8"):
        return ["utf-8"]
    return [*(page for page in CODE_PAGES if _decodes(data, page)), MIXED]


def sampled_encodings(file: BinaryIO) -> list[str]:
    """The `possible_encodings` of a file of any size, judged from its start and from its lines that are not ASCII."""
    start = file.read(4096)
    if (possible := possible_encodings(start)) in ([], ["utf-8-sig"]) or b"\0" in start[:64] or start[:1] >= b"\xfe":
        return possible
    file.seek(0)
    sample = bytearray(b" ")
    for line in file:
        sample += b"" if line.isascii() else line
        if len(sample) - 1 > _SAMPLE_BYTES:
            break
    return possible_encodings(bytes(sample))


def ranked_encodings(data: bytes) -> list[str]:
    """The `possible_encodings`, starting with those in which words, such as class names, look most like words."""

    def plausibility(encoding: str) -> tuple[float, bool]:
        words = _WORD.findall(decode_text(data, encoding))[:_WORDS_JUDGED]
        share = sum(_is_word(each, encoding) for each in words) / max(len(words), 1)
        return share, encoding == "cp949" and len(set("".join(words))) > _KOREAN_BY_CHANCE

    possible = possible_encodings(data)
    return sorted(possible, key=plausibility, reverse=True) if len(possible) > 1 else possible


def best_reading(readings: Sequence[T], evidence: Callable[[T], Any]) -> T:
    """Choose a code page: the first of a file's `readings` that has the most `evidence`. A single one needs none."""
    return max(readings, key=evidence) if len(readings) > 1 else readings[0]


def is_code_page(encoding: str | None) -> bool:
    """Whether a file that was read in `encoding` is text but not Unicode, which its user should be told."""
    return not (encoding or "utf").startswith("utf")


def text_stream(file: BinaryIO, encoding: str) -> TextIO:
    """`file` decoded, with its line endings as they are. `encoding` may be MIXED."""
    codec, errors = ("utf-8", _AS_CP1252) if encoding == MIXED else (encoding, "strict")
    return io.TextIOWrapper(file, codec, errors, newline="")


def exact_lines(file: BinaryIO, encoding: str) -> Iterator[str]:
    """The lines of `file` as they were saved. Raises InputError."""
    try:
        yield from text_stream(file, encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"it cannot be read as {encoding}: {error}") from error


def text_lines(file: BinaryIO, encoding: str) -> Iterator[str]:
    """The lines of `file`, each ending in a plain line feed, without the characters that no editor shows."""
    held = ""
    for line in exact_lines(file, encoding):
        # A writer that doubles carriage returns makes several lines of one.
        if held and not (held.endswith("\r") and line in ("\r", "\r\n")):
            yield held.rstrip("\r\n") + "\n"
            held = ""
        held += line.translate(_INVISIBLE)
    if held:
        yield held.rstrip("\r\n") + "\n"


def decode_text(data: bytes, encoding: str) -> str:
    """All the `text_lines` of `data`."""
    return "".join(text_lines(io.BytesIO(data), encoding))


def as_shown(text: str) -> str:
    """Without the characters that no editor shows, and with plain line feeds."""
    return re.sub(r"\r\n?", "\n", text.translate(_INVISIBLE)).strip()


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _is_word(word: str, encoding: str) -> bool:
    special = [each for each in word if not each.isascii()]
    if encoding in _EVERYDAY:
        first, last = _EVERYDAY[encoding]
        codes = [each.encode(encoding, "replace") for each in special]
        in_range = all(len(code) == 2 and first <= code[0] <= last for code in codes)
        return (
            in_range
            and len(special) == len(word)
            and (encoding in ("cp932", "cp950") or min(code[1] for code in codes) > 0xA0)
        )
    if not word.isalpha() or not (word.islower() or word.istitle()):
        return False
    is_latin = unicodedata.name(special[0]).startswith("LATIN")
    return len(word) == 1 or len(special) < len(word) if is_latin else len(special) == len(word)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_CP1252, _as_cp1252)
