"""Which files make up an image's sample: its captions, labels and masks.

WebDataset groups files by their name up to the first dot. That would give `shot.1.jpg` the caption `shot.2.txt`, so
among the files with one such prefix, each goes to the image with which it shares the most of its name.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from qa_udfs.imaging.formats import sniff_format
from qa_udfs.inputs.attachments.words import VIEW_WORDS, WORDS, Sign
from qa_udfs.inputs.file_kinds import FileKind, base_of, extension, is_image_name, is_marker, kind_by_name, stem_of

_MASK_ENDINGS, _MAP_ENDINGS = (frozenset(WORDS[sign].split("|")) for sign in (Sign.ENDING, Sign.MAP_ENDING))
_MAP_FORMATS = frozenset("png tif tiff bmp gif pgm pbm pfm exr".split())


@dataclass
class SampleFiles:
    """The other files of an image's sample, each under its ending, which follows `key` and a dot."""

    key: str
    companions: dict[str, str] = field(default_factory=dict)
    views: dict[str, str] = field(default_factory=dict)  # the sample's other photos, which have rows too


def name_prefix(name: str) -> str:
    """The base name up to its first dot. A leading dot does not count."""
    base = base_of(name)
    return base[:1] + base[1:].partition(".")[0]


def sample_key(name: str) -> str:
    """WebDataset's key, which is the `name_prefix` with its folders."""
    return name.removesuffix(base_of(name)) + name_prefix(name)


def may_be_companion(name: str) -> bool:
    """Whether a file that counts as a photo by its name could turn out to belong to another image."""
    return "." in name[1:] and (not is_image_name(name) or (name.count(".") > 1 and _mask_of(name) is not None))


def group_samples(names: Iterable[str], head: Callable[[str], bytes], *, shard: bool = False) -> dict[str, SampleFiles]:
    """The images among base names that share a `name_prefix`, each with the files of its sample.

    `head` gives a file's first bytes. The rules are looser in a `shard`, where files of one sample share a key on
    purpose.
    """
    names = [name for name in names if not is_marker(name)]
    photos = _photos(names, head, shard)
    photo_names = {*photos, *map(stem_of, photos)}  # with their extensions and without
    stem_prefixes = {prefix for photo in photos for prefix in _prefixes(stem_of(photo))}

    files_by_prefix: dict[str, list[str]] = defaultdict(list)
    for name in names:
        if name not in photos and (shard or kind_by_name(name) in (FileKind.OTHER, FileKind.PHOTO)):
            prefix = next((each for each in _prefixes(name) if each in photo_names or each in stem_prefixes), None)
            # shot.2.txt belongs to no other image when shot.2.jpg is missing.
            if prefix and (prefix in photo_names or not re.search(r"\.\d+\.", name[len(prefix) :])):
                files_by_prefix[prefix].append(name)

    samples = {photo: SampleFiles(_key(photo, photo_names, files_by_prefix, shard)) for photo in photos}
    with_key = defaultdict(list)
    for photo, sample in samples.items():
        with_key[sample.key].append(photo)
    for photo, sample in samples.items():
        for prefix in dict.fromkeys([photo, stem_of(photo), sample.key]):
            sample.companions |= {name[len(sample.key) + 1 :]: name for name in files_by_prefix.get(prefix, ())}
        for prefix in _prefixes(sample.key) if shard else ():  # 7.json describes both 7.0.jpg and 7.1.jpg
            for name in files_by_prefix.get(prefix, ()) if prefix not in photo_names else ():
                ending = name[len(prefix) + 1 :]
                sample.companions[f"sample.{ending}" if ending in sample.companions else ending] = name
        others = (other for other in with_key[sample.key] if other != photo and (shard or stem_of(photo) != sample.key))
        sample.views = {other[len(sample.key) + 1 :]: other for other in others}
    return samples


def _photos(names: list[str], head: Callable[[str], bytes], shard: bool) -> dict[str, None]:
    """The names that are images in their own right, and not masks of another, in order."""
    photos = [name for name in names if kind_by_name(name) is FileKind.PHOTO]
    if len(photos) < 2:
        return dict.fromkeys(photos)
    if not any(map(is_image_name, photos)):
        # Only the bytes tell `0.img` from `0.cap`. A number, as in `scan.2`, is another image's, even a damaged one's.
        images = {name for name in photos if sniff_format(head(name))}
        others = {name for name in photos if images and extension(name)[:1].isalpha()} - images
        return dict.fromkeys(name for name in photos if name not in others)
    photos = [name for name in photos if is_image_name(name) or "." not in name or sniff_format(head(name))]
    subjects, lossy = set(), set()
    for name in photos:
        if _mask_of(name) is None:
            stem, _, view = stem_of(name).rpartition(".")
            spellings = {name, stem_of(name), *([stem] if view.lower() in VIEW_WORDS else [])}
            subjects |= spellings
            lossy |= spellings if extension(name) in ("jpg", "jpeg", "webp") else set()

    def is_mask(name: str) -> bool:
        if _mask_of(name) in subjects:
            return True
        stem, _, word = stem_of(name).rpartition(".")
        beside_photo = stem_of(name) in lossy or (stem in lossy and not word.isdigit() and word not in VIEW_WORDS)
        return shard and beside_photo and _is_one_band_png(head(name))

    return dict.fromkeys(name for name in photos if not is_mask(name))


def _mask_of(name: str) -> str | None:
    """The name that a mask's name refers to: `0` for `0.mask.png` or `0.sky_mask.1.png`. None for other names."""
    *parts, ending = name.split(".")
    words = _MASK_ENDINGS | _MAP_ENDINGS if ending.lower() in _MAP_FORMATS else _MASK_ENDINGS
    for place in range(1, len(parts)):
        if words.intersection(re.findall("[a-z]+", parts[place].lower())):
            return ".".join(parts[:place])
    return None


def _is_one_band_png(head: bytes) -> bool:
    return head.startswith(b"\x89PNG") and head[25:26] in (b"\0", b"\3")  # its colour type: grey or palette


def _key(photo: str, photo_names: set[str], files_by_prefix: dict[str, list[str]], shard: bool) -> str:
    """The image's name without its extension, or also without a last word that names a view, such as `left`."""
    stem = stem_of(photo)
    base, _, word = stem.rpartition(".")
    if not base or word.isdigit():
        return stem
    has_own = stem in files_by_prefix or photo in files_by_prefix
    has_shared = base in files_by_prefix and base not in photo_names
    if shard:
        joins = has_shared or (not has_own and (base in photo_names or word.lower() in VIEW_WORDS))
    else:
        joins = word.lower() in VIEW_WORDS and base not in photo_names and (has_shared or not has_own)
    return base if joins else stem


def _prefixes(name: str) -> Iterator[str]:
    """`a.b` and `a` for `a.b.c`."""
    while name := name.rpartition(".")[0]:
        yield name
