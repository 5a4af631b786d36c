"""The parts of a file's name, and what a file is, going by them."""

import re
from enum import Enum, auto

from qa_udfs.inputs.formats import INPUT_FORMATS

IMAGE_EXTENSIONS = frozenset(
    "jpg jpeg jpe jfif jif pjpeg mpo png apng webp gif bmp dib tif tiff avif heic heif hif jp2 j2k jpf jpx jxl"
    " ppm pgm pbm pnm pfm exr hdr psd tga dng cr2 cr3 crw nef nrw arw sr2 srf raf orf rw2 pef srw x3f 3fr iiq"
    " rwl mrw erf kdc dcr".split()
)
_NOT_IMAGES = frozenset(
    "txt text caption cls json jsonl ndjson xml xmp aae csv tsv xlsx xls md rst html htm yaml yml toml ini cfg log"
    " pdf doc docx py pyc ipynb sh crc md5 sha1 sha256 db sqlite npy npz pt pth pkl pickle pyd safetensors mat idx"
    " lock gz 7z rar mp4 mov m4v avi mkv webm mts lrv thm mp3 wav flac m4a ctg lst cff bib sources metadata"
    " incomplete pp3 dop arp on1 cos gitignore gitattributes gitkeep nomedia cache names".split()
)
_MARKER = re.compile(
    r"\._.*|\.ds_store|(eh)?thumbs\.db|desktop\.ini|\.directory|\.localized|icon\r|.*:zone\.identifier|.*@syno\w+"
    r"|_success|_(common_)?metadata|_(started|committed)_\w+|.*_\$folder\$|\..*\.crc|\.qa-udfs|\.nfs[0-9a-f]{16,}"
    r"|\..*\.qa-udfs-\w+|\.lock_qa_udfs.*",
    re.DOTALL,
)
_PROJECT_FILES = {"license", "licence", "readme", "notice", "copying", "makefile", "md5sums", "sha256sums"}
_LIST = re.compile(r"(?i).*\.(csv|tsv|txt|lst|list|jsonl|ndjson|json|xlsx)(\.gz)?", re.DOTALL)
# A value that may name a file, and is no web address. It is valid in both Python and Java.
FILE_NAME_PATTERN = r"^(?!https?://)[^\n]{1,1000}\.[A-Za-z]\w{0,11}$"
METADATA_NAMES = ("metadata.jsonl", "metadata.csv", "metadata.parquet")
# The dataset formats that we know by their files' names, and do not read.
_UNREAD_FILES = {
    "TFRecord": r"[^/]*\.(tfrecords?|tfrec|record)(-\d+-of-\d+|-\d+)?(\.gz)?|[^/.]*-\d{5}-of-\d{5}",
    "LMDB": r"(data|lock)\.mdb|[^/]*\.lmdb(-lock)?",
    "Lance": r"[^/]*\.lance|_versions/\d+\.manifest|_latest\.manifest|_transactions/[^/]*\.txn",
    "MDS": r"[^/]*\.mds(\.\w+)?",
}
_UNREAD = re.compile("(?i)(?:^|/)(?:{})$".format("|".join(f"(?P<{key}>{each})" for key, each in _UNREAD_FILES.items())))
ADVICE = "which qa-udfs does not read; convert it to Parquet or WebDataset"


class FileKind(Enum):
    PHOTO = auto()
    ARCHIVE = auto()  # a tar or a zip
    TABLE = auto()  # a file in a columnar format
    OTHER = auto()
    # The rest come from a file's surroundings, never from its name alone.
    MASK = auto()
    SIDECAR = auto()  # in an archive, any other file of an image's sample
    FOLDER_LINK = auto()  # a symbolic link to a folder that is listed under another name
    HIDDEN = auto()
    EXCLUDED = auto()
    EMPTY_FOLDER = auto()


def kind_by_name(name: str) -> FileKind:
    """What a file is by its name. Anything that is not plainly something else counts as a photo, and gets a row."""
    name = base_of(name).lower()
    ending = extension(name)
    if ending in IMAGE_EXTENSIONS and not name.startswith("._"):
        return FileKind.PHOTO
    if is_marker(name) or name in _PROJECT_FILES:
        return FileKind.OTHER
    if ending in ("tar", "tgz", "zip") or name.endswith(".tar.gz"):
        return FileKind.ARCHIVE
    if columnar_format(name):
        return FileKind.TABLE
    return FileKind.OTHER if ending in _NOT_IMAGES else FileKind.PHOTO


def columnar_format(name: str) -> str | None:
    """The columnar format that has the extension of `name`, if any does."""
    ending = extension(name)
    return next((format for format, each in INPUT_FORMATS.items() if ending in each.extensions), None)


def unread_format(name: str) -> str | None:
    """The format of the file at this path, if it is one that we do not read."""
    match = _UNREAD.search("/".join(name.rsplit("/", 2)[-2:]))
    return match.lastgroup if match else None


def folder_of(name: str) -> str:
    return name.rpartition("/")[0]


def base_of(name: str) -> str:
    return name.rpartition("/")[2]


def stem_of(name: str) -> str:
    """The base name without its extension."""
    base = base_of(name)
    return base.rpartition(".")[0] or base


def extension(name: str) -> str:
    """What follows the last dot of a file's name, in lower case, or an empty string."""
    _, dot, ending = base_of(name).rpartition(".")
    return ending.lower() if dot else ""


def is_image_name(name: str) -> bool:
    return extension(name) in IMAGE_EXTENSIONS


def is_list_name(name: str) -> bool:
    return bool(_LIST.fullmatch(name))


def is_marker(name: str) -> bool:
    """Whether a file manager or the writer of a table left this file behind."""
    return bool(_MARKER.fullmatch(base_of(name).lower()))
