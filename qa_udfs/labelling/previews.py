"""The sample's images as JPEGs. They are decoded in child processes, so no file can end the server."""

import math
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import LifoQueue

from qa_udfs.errors import InputError, QaError
from qa_udfs.imaging.status import Limits
from qa_udfs.scoring.parent import Analyser, Item
from qa_udfs.scoring.workload import PREVIEW, Workload

# The largest short side in the grid, and in the full-size view.
GRID_SIDE, FULL_SIDE = 384, 4096
_MOST_DECODERS = 4
# Each image has been decoded once, under whatever limits the user chose then.
LIMITS = Limits(min_side=1, max_megapixels=math.inf, max_megabytes=math.inf, timeout=60)


class Previews:
    """It is safe for threads. `item_of` gives a row's address or bytes. The list of `hashes` may grow."""

    def __init__(self, item_of: Callable[[int], Item], hashes: list[str | None]) -> None:
        self._item_of, self._hashes = item_of, hashes
        self._decoders = {
            side: [Analyser(Workload(size=side, limits=LIMITS, preview=True)) for _ in range(count)]
            for side, count in ((GRID_SIDE, min(os.cpu_count() or 1, _MOST_DECODERS)), (FULL_SIDE, 1))
        }
        self._idle: dict[int, LifoQueue[Analyser]] = {side: LifoQueue() for side in self._decoders}
        for side, decoders in self._decoders.items():
            for decoder in decoders:
                threading.Thread(target=self._start, args=(side, decoder), daemon=True).start()

    def __len__(self) -> int:
        return len(self._hashes)

    def _start(self, side: int, decoder: Analyser) -> None:
        """A child takes a second to start, which no page should wait for. If it fails, a request will say why."""
        with suppress(QaError):
            list(decoder.analyse([Item()]))
        self._idle[side].put(decoder)

    def jpeg(self, row: int, side: int) -> bytes:
        """Raises InputError if the image is gone, or is no longer the one that was scored."""
        decoder = self._idle[side].get()
        try:
            ((found,),) = decoder.analyse([self._item_of(row)])
        finally:
            self._idle[side].put(decoder)
        if PREVIEW not in found:
            raise InputError(found["error"])
        if self._hashes[row] not in (None, found["sha256"]):
            raise InputError("it has changed since it was scored")
        return found[PREVIEW]

    def close(self) -> None:
        """It waits for the images that are being decoded."""
        for side, decoders in self._decoders.items():
            for _ in decoders:
                self._idle[side].get().close()
