"""An output that is one file. --overwrite replaces only a file of the kind that the command writes."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from qa_udfs.errors import OutputError
from qa_udfs.imaging.formats import sniff_format
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.storage.outputs import Output, Staged
from qa_udfs.storage.overlap import refuse_overlap
from qa_udfs.storage.ownership import Ownership
from qa_udfs.storage.replacement import Replacement
from qa_udfs.storage.user_files import Origin, refuse_user_file
from qa_udfs.storage.write_failures import naming_failures

FIGURE = rb"Matplotlib v"  # what Matplotlib signs a PNG or a PDF with
# A control character in the first line or the first bytes. Later in a CSV file it may be part of a user's text.
_BINARY = re.compile(rb"%PDF|([^\n]*|(?s:.{,16}))[\0-\x08\x0e-\x1f]")
_SAMPLED_BYTES = 2**16  # at each end of a file


@dataclass(frozen=True)
class FileOutput:
    """A local file that the driver writes. It may also be a pipe or a device, such as /dev/stdout."""

    path: Path
    overwrite: bool
    signature: bytes | None = None  # a pattern near either end of the files that the command writes, if not text

    def check(self, *sources: str | Path | Origin | None) -> None:
        """Raise if writing would replace one of `sources`, a file inside one, or anything else that it must not."""
        if self._is_stream():
            return
        origins = [each if isinstance(each, Origin) else Origin(Location.parse(each)) for each in sources if each]
        refuse_overlap(self._location, *(each.location for each in origins))
        if not self.signature:
            refuse_user_file(self._location, origins)
        self._ownership()

    def write(self, save: Callable[[Path], object]) -> None:
        """Call `save` with a path to write to, which then takes the file's place."""
        if self._is_stream():
            with naming_failures(str(self.path)):
                save(self.path)
            return
        output, name = Output.of_file(self._location)

        def stage(replacement: Replacement) -> Staged:
            replacement.new.make_folder()
            draft = LocalPath(replacement.new / name).path
            save(draft)
            return Staged(int(draft.is_file()))

        with output.locked() as locked, locked.replacing(stage, 1, self._ownership):
            pass

    @property
    def _location(self) -> LocalPath:
        return LocalPath.of_path(str(self.path.absolute()))

    def _ownership(self) -> Ownership:
        name = Output.of_file(self._location)[1]
        if is_taken(self._location, self.signature) and not self.overwrite:
            raise OutputError(f"{self.path} exists; add --overwrite to replace it")
        return Ownership([name] if self.path.exists() else [], [])

    def _is_stream(self) -> bool:
        is_special = self.path.exists() and not (self.path.is_file() or self.path.is_dir())
        return is_special or str(self.path).startswith(("/dev/std", "/dev/fd/"))


def is_taken(location: Location, signature: bytes | None = None) -> bool:
    """Whether a file with any bytes is there. Raises if what is there lacks the `signature`, or is a user's work."""
    if location.exists() and not location.is_file():
        raise OutputError(f"{location} is a folder; name a file")
    if not (size := location.stamp()[0]):
        refuse_user_file(location)
        return False
    with location.open() as file:
        head = file.read(_SAMPLED_BYTES)
        file.seek(max(size - _SAMPLED_BYTES, 0))
        tail = file.read(_SAMPLED_BYTES)
    is_utf16 = head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    is_text = not sniff_format(head) and (is_utf16 or not _BINARY.match(head))
    if not (re.search(signature, head + tail, re.DOTALL) if signature else is_text):
        raise OutputError(f"{location} is not a file that this command writes, and stays; choose another name")
    if not signature:
        refuse_user_file(location)
    return True
