"""Rank the code pages that a file may be in by whether its words, such as class names, then look like words."""

import io
import re
import unicodedata

from qa_udfs.labels.sheets import encodings, text_lines

_WORD = re.compile(r"[A-Za-z]*+[^\x00-\x7f][^\x00-\x40\x5b-\x60\x7b-\x7f]*")
_WORDS_JUDGED = 500
# The first bytes of the characters in everyday use. Text in another code page strays beyond them.
_EVERYDAY = {"cp932": (0x81, 0x98), "cp936": (0xB0, 0xD7), "cp949": (0xB0, 0xC8), "cp950": (0xA4, 0xC6)}
# All Korean is valid Chinese too. So many characters would hardly all lie in Korean's range by chance.
_KOREAN_BY_CHANCE = 4


def ranked_encodings(data: bytes) -> list[str]:
    """The encodings that `data` may be in, the likeliest first. There are none if it is not text."""

    def plausibility(encoding: str) -> tuple[float, bool]:
        words = _WORD.findall("".join(text_lines(io.BytesIO(data), encoding)))[:_WORDS_JUDGED]
        share = sum(_is_word(each, encoding) for each in words) / max(len(words), 1)
        return share, encoding == "cp949" and len(set("".join(words))) > _KOREAN_BY_CHANCE

    possible = [each for each in encodings(data) if each]
    return sorted(possible, key=plausibility, reverse=True) if len(possible) > 1 else possible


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
