"""List zip archives, and unpack one member without reading the directory, which may be very long."""

import errno
import stat
import struct
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress

from qa_udfs.imaging.status import PhotoError, Status
from qa_udfs.inputs.address import Failure
from qa_udfs.inputs.archive.members import LINK_FAILURE, Member
from qa_udfs.storage.locations import Location

_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_IN_PARTS = Status.UNSUPPORTED, "the zip is one part of several; join them first"


def is_zip(location: str) -> bool:
    return location.lower().endswith(".zip")


def list_zip(location: Location) -> tuple[list[Member], Failure | None]:
    """The members of a zip, or the failure that kept it from being listed."""
    try:
        with location.open_ranged() as file, zipfile.ZipFile(file) as archive:
            listed = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError, struct.error) as error:
        if isinstance(cause := error.__context__, OSError) and cause.errno != errno.EINVAL:
            return [], (Status.UNREADABLE, f"cannot read the zip: {cause}")  # zipfile hides a failed read
        if "multiple disks" in str(error):
            return [], _IN_PARTS
        status = Status.UNSUPPORTED if isinstance(error, NotImplementedError) else Status.CORRUPT
        return [], (status, f"the zip is cut short or damaged: {error}")
    except (OSError, ValueError) as error:
        return [], (Status.UNREADABLE, f"cannot read the zip: {getattr(error, 'strerror', None) or error}")
    if any(each.volume for each in listed):
        return [], _IN_PARTS
    members = (
        Member(
            _name(each),
            each.header_offset,
            each.file_size,
            packed=[each.compress_type, each.compress_size, each.CRC],
            failure=_failure(each),
        )
        for each in listed
    )
    return [each for each in members if not each.name.endswith("/")], None


def unpack(read: Callable[[int, int], bytes], offset: int, length: int, packed: Sequence[int]) -> bytes:
    """Decompress and check the member whose header is at `offset`, never beyond the `length` that it claims."""
    method, packed_length, checksum = packed
    signature, name_length, extra_length = _LOCAL_HEADER.unpack(read(offset, _LOCAL_HEADER.size))
    if signature != b"PK\x03\x04":
        raise PhotoError(Status.CORRUPT, "the zip is damaged: this photo's header is missing")
    data = read(offset + _LOCAL_HEADER.size + name_length + extra_length, packed_length)
    try:
        data = _unpacked(method, data, length)
    except ImportError as error:
        raise PhotoError(Status.UNSUPPORTED, f"this Python cannot unpack it: {error}") from error
    except (zlib.error, OSError, struct.error) as error:
        raise PhotoError(Status.CORRUPT, f"the zip is damaged: {error}") from error
    if len(data) != length or zlib.crc32(data) != checksum:
        raise PhotoError(Status.CORRUPT, "the zip is damaged: this photo does not match its size and checksum")
    return data


def _unpacked(method: int, data: bytes, length: int) -> bytes:
    if method == zipfile.ZIP_STORED or not length:
        return data[:length]
    if method == zipfile.ZIP_DEFLATED:
        return zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, length)
    if method == zipfile.ZIP_BZIP2:
        import bz2  # some builds of Python lack it, and lzma

        return bz2.BZ2Decompressor().decompress(data, length)
    import lzma

    settings, window = struct.unpack_from("<4xBI", data)
    options = {"lc": settings % 9, "lp": settings // 9 % 5, "pb": settings // 45}
    coder = {"id": lzma.FILTER_LZMA1, "dict_size": max(min(window, length), 4096), **options}
    try:
        return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[coder]).decompress(data[9:], length)
    except lzma.LZMAError as error:
        raise OSError(error) from error


def _name(member: zipfile.ZipInfo) -> str:
    name = member.filename
    if not member.flag_bits & _UTF8_NAME:  # macOS and Linux write UTF-8 without saying so
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return name.replace("\\", "/")  # from PowerShell


def _failure(member: zipfile.ZipInfo) -> Failure | None:
    if member.flag_bits & _ENCRYPTED:
        return Status.UNSUPPORTED, "it is encrypted; unpack the zip first"
    if member.compress_type not in _METHODS:
        return Status.UNSUPPORTED, f"it is packed by zip method {member.compress_type}; unpack the zip first"
    return LINK_FAILURE if stat.S_ISLNK(member.external_attr >> 16) else None
