"""The child's side: load each workload once, then answer batches until the parent hangs up."""

import signal
import sys
from multiprocessing.connection import Connection

import cv2

from qa_udfs.errors import QaError
from qa_udfs.features.backbone.weights import supply_weights
from qa_udfs.features.semantic.prepared import supply
from qa_udfs.imaging.status import PhotoError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.reader import Reader
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.computed import Row
from qa_udfs.scoring.parent import BATCH_BYTES, Call, Item, Setup
from qa_udfs.scoring.workload import Workload


def serve(parent: Connection) -> None:
    cv2.setNumThreads(0)
    loaded: dict[str, tuple[Setup, Reader]] = {}
    while True:
        if isinstance(message := parent.recv(), Call):
            parent.send(None)
            signal.setitimer(signal.ITIMER_REAL, message.timeout)
            result = message.function()
            signal.setitimer(signal.ITIMER_REAL, 0)
            parent.send([result])
            continue
        keys, new_setup, access, items = message  # the workloads to keep; the items are for the last
        if new_setup:
            if new_setup.weights:
                supply_weights(new_setup.weights)
            loaded[keys[-1]] = new_setup, Reader(new_setup.workload.limits)
        loaded = {key: loaded[key] for key in keys}
        (workload, _, files), reader = loaded[keys[-1]]
        supply(files)
        access.adopt()
        for each in workload.computations:  # importing and compiling must not count against a photo's timeout
            if any(item.if_sha256 or each.product not in item.skip for item in items):
                each.load()
        parent.send(None)  # from here on, a crash is a photo's doing
        parent.send(_analyse(workload, reader, items))


def _analyse(workload: Workload, reader: Reader, items: list[Item]) -> list[Row]:
    """Rows for `items`, or for as many as keep the returned bytes within bounds."""
    batch, kept_bytes = Batch(workload), 0
    for item in items:
        # SIGALRM's default action ends the process even while a decoder holds the interpreter.
        # Reaching a photo in an archive or a table can mean unpacking others first, which is not its doing.
        at = Address.from_json(item.address) if item.address else None
        signal.setitimer(signal.ITIMER_REAL, workload.limits.timeout if at and at.is_whole_file else 0)
        try:
            data = reader.read_at(at) if at else item.data
        except PhotoError as error:
            batch.add_failure(error)
            continue
        signal.setitimer(signal.ITIMER_REAL, workload.limits.timeout)
        batch.add(data, skip=item.skip, if_sha256=item.if_sha256)
        kept_bytes += len(data or b"") if workload.bytes_column else 0
        if kept_bytes > BATCH_BYTES:
            break
    signal.setitimer(signal.ITIMER_REAL, 0)
    return batch.finish()


def main() -> None:
    parent = Connection(int(sys.argv[1]))
    try:
        serve(parent)
    except (EOFError, ConnectionError):
        pass
    except QaError as error:
        parent.send(error)


if __name__ == "__main__":
    main()
