"""Dataset formats that we know by their files' names, and do not read."""

import re

_FILE_NAMES = {
    "TFRecord": r"[^/]*\.(tfrecords?|tfrec|record)(-\d+-of-\d+|-\d+)?(\.gz)?|[^/.]*-\d{5}-of-\d{5}",
    "LMDB": r"(data|lock)\.mdb|[^/]*\.lmdb(-lock)?",
    "Lance": r"[^/]*\.lance|_versions/\d+\.manifest|_latest\.manifest|_transactions/[^/]*\.txn",
    "MDS": r"[^/]*\.mds(\.\w+)?",
}
_ANY = re.compile("(?i)(?:^|/)(?:{})$".format("|".join(f"(?P<{name}>{each})" for name, each in _FILE_NAMES.items())))
ADVICE = "which qa-udfs does not read; convert it to Parquet or WebDataset"


def unread_format(name: str) -> str | None:
    """The format of the file at this path, if it is one of them."""
    match = _ANY.search("/".join(name.rsplit("/", 2)[-2:]))
    return match.lastgroup if match else None
