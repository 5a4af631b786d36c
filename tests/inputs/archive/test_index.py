import struct
import tracemalloc
import zipfile

import pytest
from pyarrow import feather

from qa_udfs.imaging.status import Limits, PhotoError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.archive.index import archive_index
from qa_udfs.inputs.attachments.samples import SampleFinder
from qa_udfs.inputs.folder.listing import walk_folder
from qa_udfs.inputs.folder.skipping import SkipRules
from qa_udfs.inputs.reader import Reader
from qa_udfs.storage.locations import Location
from tests.inputs.specimens import zipped
from tests.photos import crop, encode, grey, jpeg, tar, write_files

MASK = encode(grey(crop()))


def index(folder, name, content, **options):
    """The addresses by member, and the counts of what was left out."""
    records = archive_index(
        next(walk_folder(Location.parse(write_files(folder, {name: content}) / name))), **options
    ).to_pylist()
    addresses = {
        each["path"].partition("#")[2]: Address.from_record(each)
        for each in records
        if each["role"] in (None, "failed")
    }
    return addresses, {each["role"]: each["count"] for each in records if each["count"]}


def failure(at, limits=None):
    with pytest.raises(PhotoError) as raised:
        Reader(limits or Limits()).read_at(at)
    return raised.value.status


@pytest.mark.parametrize("cut", [0, 100, 512, 1000, "between"])
def test_a_shard_cut_anywhere_reports_itself(tmp_path, cut):
    whole = tar({"a.jpg": jpeg(), "b.jpg": jpeg(1)})
    found, _ = index(tmp_path, "s.tar", whole[: whole.index(b"b.jpg") if cut == "between" else cut])
    assert found.pop("").status == "corrupt"
    assert list(found) == ([] if cut in (0, 100) else ["a.jpg"])


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_as_macos_and_windows_write_it(tmp_path, method):
    members = {"set/": b"", "set/cafXX.jpg": jpeg(0), "set\\b.jpg": jpeg(1), "写真.jpg": jpeg(2), "empty.jpg": b""}
    junk = {"__MACOSX/set/._b.jpg": b"x", "set/.DS_Store": b"x", "more.zip": b"x", "raw/c.jpg": jpeg()}
    content = b"a program that unpacks it" + zipped(members | junk, method).replace(b"cafXX", "café".encode())
    found, left_out = index(tmp_path, "A.ZIP", content, skips=SkipRules(("raw",)))
    read = {name: Reader(Limits()).read_at(at) for name, at in found.items()}
    assert read == {"set/café.jpg": jpeg(0), "set/b.jpg": jpeg(1), "写真.jpg": jpeg(2), "empty.jpg": b""}
    assert left_out == {"hidden files": 1, "other": 1, "nested": 1, "excluded": 1}


def with_directory_field(content, offset, format, value):
    content = bytearray(content)
    struct.pack_into(format, content, content.index(b"PK\x01\x02") + offset, value)
    return bytes(content)


def test_each_fault_of_a_zip_has_its_status(tmp_path):
    whole = zipped({"a.jpg": jpeg(), "b.jpg": jpeg(1)}, zipfile.ZIP_STORED)
    faults = {
        "unsupported": [with_directory_field(whole, 8, "<H", 1), with_directory_field(whole, 10, "<H", 9)],
        "corrupt": [whole[:500] + b"lost" + whole[504:], b"XX" + whole[2:]],
        "unreadable": [with_directory_field(whole, 38, "<I", 0o120777 << 16)],
    }
    for status, contents in faults.items():
        for content in contents:
            found, _ = index(tmp_path, "a.zip", content)
            assert (failure(found["a.jpg"]), Reader(Limits()).read_at(found["b.jpg"])) == (status, jpeg(1))
    assert failure(index(tmp_path, "a.zip", whole[:-40])[0][""]) == "corrupt"
    assert failure(found["b.jpg"]) == "unreadable"  # the zip has changed, and the photo may well be whole


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_member_is_never_unpacked_beyond_the_limit_or_its_stated_size(tmp_path, method):
    honest = zipped({"a.jpg": bytes(2**24)}, method)
    for content, status in (honest, "too_large"), (with_directory_field(honest, 24, "<I", 1000), "corrupt"):
        at = index(tmp_path, "a.zip", content)[0]["a.jpg"]
        tracemalloc.start()
        assert failure(at, Limits(max_megabytes=1)) == status
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2**23


# Each photo, and its companions by their endings.
SAMPLES = {
    "d/0.jpg": {"txt": "d/0.txt", "mask.png": "d/0.mask.png", "bbox": "d/0.bbox", "jpg.json": "d/0.jpg.json"},
    "d/1.image.jpg": {"depth.png": "d/1.depth.png", "cls": "d/1.cls"},
    "shot.jpg": {"txt": "shot.txt"},
    "shot.1.jpg": {"txt": "shot.1.txt", "seg.png": "shot.1.seg.png"},
    "shot.10.jpg": {},
    "take.1.jpg": {},
    "j.doe.jpg": {"txt": "j.doe.txt"},
    "j.smith.jpg": {},
    "b.left.jpg": {"json": "b.json"},
    "b.right.jpg": {"json": "b.json"},
}


@pytest.mark.parametrize("container", ["folder", "a.zip", "a.tar", "a.tgz"])
def test_each_photo_has_its_own_companions_wherever_they_lie(tmp_path, container):
    others = [*sorted({name for each in SAMPLES.values() for name in each.values()}), "take.2.txt", "0.txt"]
    files = {name: jpeg(n) for n, name in enumerate(SAMPLES)}
    files |= {name: (MASK if name.endswith("png") else b"") + name.encode() for name in others}
    if container == "folder":
        photos = (
            each.location
            for each in walk_folder(Location.parse(write_files(tmp_path, files)))
            if each.kind.name == "PHOTO"
        )
        found = {location.removeprefix(f"{tmp_path}/"): Address(location) for location in photos}
    else:
        packed = zipped(files) if container == "a.zip" else tar(files, "w:gz" if container == "a.tgz" else "w")
        found, _ = index(tmp_path, container, packed)
    assert sorted(found) == sorted(SAMPLES)
    reader = Reader(Limits())
    finder = SampleFinder(reader)
    for name, at in found.items():
        sample = finder.find(at)
        assert {each.ending: reader.read_at(each.address) for each in sample.companions} == {
            e: files[n] for e, n in SAMPLES[name].items()
        }
        relative = name[: name.rfind("/") + 1] + f"{sample.key}.{sample.ending}"
        assert (relative, sample.is_companion, reader.read_at(at)) == (name, False, files[name])
    left = finder.find(found["b.left.jpg"])
    assert (left.key, left.ending, [each.ending for each in left.views]) == ("b", "left.jpg", ["right.jpg"])


def test_in_a_shard_a_one_band_png_under_a_photos_key_is_its_mask(tmp_path):
    members = {
        "0.jpg": jpeg(),
        "0.png": MASK,
        "0.hed.png": MASK,
        "1.jpg": jpeg(),
        "1.png": encode(crop()),
        "2.png": MASK,
    }
    found, left_out = index(tmp_path, "a.tar", tar(members))
    assert (list(found), left_out) == (["0.jpg", "1.jpg", "1.png", "2.png"], {"masks": 2})
    # Version 0.1 gave the mask a row, with the span of the whole sample.
    mask = found["0.jpg"]._replace(offset=tar(members).index(MASK), length=len(MASK))
    assert SampleFinder(Reader(Limits())).find(mask).is_companion


def test_a_kept_index_is_made_again_when_it_or_its_archive_changes(tmp_path):
    cache = Location.parse(tmp_path / "kept")
    assert list(index(tmp_path, "a.tar", tar({"a.jpg": jpeg()}), cache=cache)[0]) == ["a.jpg"]
    entry = next(walk_folder(Location.parse(tmp_path / "a.tar")))
    next((tmp_path / "kept").iterdir()).write_bytes(b"damaged")
    assert archive_index(entry, cache=cache) == archive_index(entry)
    assert list(index(tmp_path, "a.tar", tar({"b.jpg": jpeg() * 9}), cache=cache)[0]) == ["b.jpg"]


def test_a_cached_index_with_only_the_columns_of_version_0_2_is_used(tmp_path):
    cache = tmp_path / "cache"
    entry = next(walk_folder(Location.parse(write_files(tmp_path, {"a.tar": tar({"a.jpg": jpeg()})}) / "a.tar")))
    fresh = archive_index(entry, cache=Location.parse(cache))
    released = "file size modified offset length sample packed status error path key split role count"
    feather.write_feather(fresh.select(released.split()), next(cache.iterdir()))
    (tmp_path / "a.tar").unlink()
    assert archive_index(entry, cache=Location.parse(cache)) == fresh
