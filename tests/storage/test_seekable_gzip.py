import gzip
import zlib

import numpy as np
import pytest

from qa_udfs.storage import seek_points, seekable_gzip
from qa_udfs.storage.locations import Location
from qa_udfs.storage.seekable_gzip import SeekableGzip
from tests.counted import Counted

SPACING = 2**16
# Text that refers back, noise that is stored as it is, and zeros, so that every kind of deflate block occurs.
RANDOM = np.random.default_rng(0)
PLAIN = b"".join(
    piece
    for _ in range(12)
    for piece in (RANDOM.integers(97, 103, 250_000, np.uint8).tobytes(), RANDOM.bytes(70_000), bytes(9_000))
)
HALF = len(PLAIN) // 2
PACKED = {
    "one member": gzip.compress(PLAIN),
    "padded members": gzip.compress(PLAIN[:HALF], 1) + bytes(70_000) + gzip.compress(PLAIN[HALF:]) + b"trailing",
    "many members": b"".join(gzip.compress(PLAIN[at : at + 9_999]) for at in range(0, len(PLAIN), 9_999)),
}


@pytest.fixture
def opened(tmp_path, monkeypatch):
    monkeypatch.setattr(seek_points, "SPACING", SPACING)
    monkeypatch.setattr(seekable_gzip, "_PAGE_BYTES", 2**12)
    monkeypatch.setattr(seekable_gzip, "_READ_BYTES", 2**12)

    def open_gzip(content):
        (tmp_path / "a.gz").write_bytes(content)
        version = str(tmp_path / "a.gz"), len(content), 0
        return SeekableGzip(file := Counted(content), version), file, version

    return open_gzip


def read(file, offset, length):
    file.seek(offset)
    return file.read(length)


@pytest.mark.parametrize("layout", PACKED)
def test_any_part_is_read_without_unpacking_what_lies_before(opened, layout):
    unpacked, file, _ = opened(PACKED[layout])
    for offset in [HALF - 5, len(PLAIN) - 10, *range(len(PLAIN) - 30_000, 0, -61_000)]:
        before = file.bytes_read
        assert read(unpacked, offset, 20_000) == PLAIN[offset : offset + 20_000]
        assert file.bytes_read - before < 4 * SPACING < len(PACKED[layout]) / 7


def test_reading_forwards_unpacks_once(opened):
    unpacked, file, _ = opened(PACKED["one member"])
    assert b"".join(iter(lambda: unpacked.read(50_000), b"")) == PLAIN
    assert file.bytes_read == len(PACKED["one member"])


@pytest.mark.parametrize("bits", range(1, 8))
def test_a_block_can_start_at_any_bit(bits):
    block = zlib.compress(b"photo" * 9, wbits=-15)
    shifted = (int.from_bytes(block, "little") << 8 - bits | 1).to_bytes(len(block) + 1, "little")
    assert zlib.decompress(seekable_gzip._lead_in(shifted[0], bits) + shifted[1:], -15) == b"photo" * 9


@pytest.mark.parametrize("ending", [b"", b"\xff" * 99])
def test_everything_before_damage_is_read(opened, ending):
    packer = zlib.compressobj(wbits=31)
    unpacked, _, _ = opened(packer.compress(PLAIN[:HALF]) + packer.flush(zlib.Z_SYNC_FLUSH) + ending)
    assert read(unpacked, HALF - 100, 200) == PLAIN[HALF - 100 : HALF]
    assert read(unpacked, len(PLAIN), 1) == b""
    assert read(unpacked, 5, 5) == PLAIN[5:10]


def test_kept_points_are_used_unless_they_are_damaged(opened, tmp_path, monkeypatch):
    searches, find = [], seek_points._find
    monkeypatch.setattr(seek_points, "_find", lambda *arguments: searches.append(find(*arguments)))
    with seek_points.kept_in(Location.parse(tmp_path / "cache")):
        unpacked, _, version = opened(PACKED["one member"])
        seek_points.keep(version)
        assert (read(unpacked, HALF, 9), len(searches)) == (PLAIN[HALF : HALF + 9], 1)
        (kept,) = (tmp_path / "cache/gzip").iterdir()
        kept.write_bytes(kept.read_bytes()[:-1])
        assert (read(opened(PACKED["one member"])[0], HALF, 9), len(searches)) == (PLAIN[HALF : HALF + 9], 2)
        seek_points.discard_others([])
        assert not kept.exists()


def test_an_executors_processes_find_the_points_once(opened, tmp_path, monkeypatch):
    monkeypatch.setenv("SPARK_LOCAL_DIRS", f"{tmp_path},/elsewhere")
    assert read(opened(PACKED["one member"])[0], HALF, 9) == PLAIN[HALF : HALF + 9]
    monkeypatch.delattr(seek_points, "_find")
    unpacked, file, _ = opened(PACKED["one member"])
    assert (read(unpacked, HALF, 9), file.bytes_read < 4 * SPACING) == (PLAIN[HALF : HALF + 9], True)
