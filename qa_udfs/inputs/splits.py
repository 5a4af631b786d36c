"""Which split of a dataset a file belongs to, going by the names that Hugging Face and Kaggle use."""

import re
from functools import lru_cache

_WORDS = "train(?:ing)?|valid(?:ation)?|val|dev|test(?:ing)?|eval(?:uation)?"
_CONTENTS = "images?|imgs?|photos?|data|set|split"
_FOLDER = rf"(?i)(?:^|/)(?:split=|[^/ ]+[-_.])?({_WORDS})(?:[-_. ]?(?:\d+|{_CONTENTS}))?/"
_IN_NAME = rf"(?i)(?:^|/)(?:[^/]*?[-_. 0-9])??({_WORDS})[-_. 0-9][^/]*$"
# For a table's file, relative to INPUT; the first that matches gives the split. They suit Python and Java alike.
TABLE_PATTERNS = (
    r"(?:^|/)(?!(?:data|part|shard)-)(\w+(?:\.\w+)*)-\d{5}-of-\d{5}[^/]*$",  # push_to_hub, with any name
    r"([^/]+)/data-\d{5}-of-\d{5}\.arrow$",  # a DatasetDict's save_to_disk
    _FOLDER,
    _IN_NAME,
)


@lru_cache(maxsize=256)
def split_of_folder(relative: str) -> str | None:
    """The split that a folder, or one above it within the dataset, is named after."""
    match = re.search(_FOLDER, f"{relative}/")
    return match[1].lower() if match else None


@lru_cache(maxsize=256)
def split_prefix(relative: str) -> str:
    """A folder's path as far as the one that `split_of_folder` goes by, with its slash, or an empty string."""
    match = re.search(_FOLDER, f"{relative}/")
    return f"{relative}/"[: match.end()] if match else ""


@lru_cache(maxsize=256)
def split_of_archive(name: str) -> str | None:
    """The split that an archive's file name mentions."""
    match = re.search(_IN_NAME, name)
    return match[1].lower() if match else None


def split_kind(split: str) -> str:
    """`train`, `val` or `test` for any of the words for those, and any other name as it is."""
    kinds = {"tra": "train", "val": "val", "dev": "val", "tes": "test", "eva": "test"}
    return kinds[split[:3].lower()] if re.fullmatch(_WORDS, split, re.IGNORECASE) else split


def split_of_table(relative: str) -> tuple[str, str] | tuple[None, None]:
    """The split of a table's file, and the folder above it, which is the Hub's subset."""
    for pattern in TABLE_PATTERNS:
        if match := re.search(pattern, relative):
            return match[1].lower() if pattern.startswith("(?i)") else match[1], relative[: match.start()].rstrip("/")
    return None, None
