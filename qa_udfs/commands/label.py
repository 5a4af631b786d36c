"""`label`: serve a page on which to label a score table's images."""

import os
import shlex
import sys
import tempfile
import threading
import webbrowser
from contextlib import closing, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from qa_udfs.commands.label_sample import draw_sample
from qa_udfs.commands.labelled_vectors import classifier_features
from qa_udfs.console import counted, printable, say, show
from qa_udfs.errors import InputError, LabelError, OutputError
from qa_udfs.labelling import server
from qa_udfs.labelling.label_file import LabelFile
from qa_udfs.labelling.names import name_vectors
from qa_udfs.labelling.previews import Previews
from qa_udfs.labelling.session import RATINGS, Session
from qa_udfs.labels.reader import class_key
from qa_udfs.scoring.registry import CLASSIFIER, FEATURE_SETS, SEMANTIC
from qa_udfs.storage.locations import Location
from qa_udfs.storage.overlap import refuse_overlap
from qa_udfs.tables.scores import find_scores, open_scores

DEFAULT_CLASSES = ("keep", "drop")


def label(
    scores_location: str,
    labels: str,
    *,
    classes: str | None = None,
    ratings: bool = False,
    features: str | None = None,
    sample: int | None = None,
    seed: int = 0,
    port: int = 0,
    browser: bool = True,
) -> None:
    if classes is not None and ratings:
        raise InputError("give --classes or --ratings, not both")
    found = find_scores(scores_location)
    file = _open_file(labels, found.location, ratings=ratings, may_guess=classes is None)
    names = RATINGS if file.ratings else _classes(classes, file)
    with tempfile.TemporaryFile() as store:
        with open_scores(found, light=True) as scores:
            if features:
                used = FEATURE_SETS[features]
            else:  # ratings are of how an image looks, which `embedding` sees
                used = CLASSIFIER.features if file.ratings else classifier_features(scores)
            rows, item_of = draw_sample(scores, file.labels(), store, size=sample, seed=seed, features=used)
        words = name_vectors(names, [each.category for each in file.labels()]) if used == SEMANTIC else {}
        with threadpool_limits(1), closing(Previews(item_of, rows.hashes)) as previews:
            _serve(Session(rows, file, names, words=words, seed=seed), previews, port, browser=browser)
    method = "quality_v2" if file.ratings else "classifier"
    command = ["qa-udfs", "train", scores_location, "--labels", labels, "--method", method, "--out", "mine.npz"]
    command += ["--features", features] if features and not file.ratings else []
    show(f"{labels} has {counted(len(file.labels()), 'label')}. Next: {shlex.join(command)}")


def _open_file(labels: str, table: Location, *, ratings: bool, may_guess: bool) -> LabelFile:
    """Checked before Spark starts. A file of ratings is resumed as one, unless classes are asked for."""
    path, location = Path(labels).expanduser(), Location.parse(labels)
    if not location.is_local or path.suffix.lower() in (".xlsx", ".xls", ".parquet") or path.is_dir():
        raise OutputError(f"the labels go to a CSV file on this machine, which {labels} is not")
    refuse_overlap(location, table)
    path.parent.mkdir(parents=True, exist_ok=True)
    if not all(os.access(each, os.W_OK) for each in (path.resolve().parent, path) if each.exists()):
        raise OutputError(f"cannot write {labels}: permission denied")
    file = LabelFile(path, ratings=ratings)
    if file.is_read_only():
        raise OutputError(f"{labels} is read-only, and stays as it is; make it writable, or name a copy")
    try:
        file.labels()
    except LabelError:
        with suppress(LabelError):
            if may_guess and not ratings:
                (file := LabelFile(path, ratings=True)).labels()
                return file
        raise
    return file


def _classes(given: str | None, file: LabelFile) -> list[str]:
    """Those that are `given`; or else the file's, unless they are among the default ones."""
    if given is None:
        found = sorted({label.category for label in file.labels()})
        if set(map(class_key, found)) <= set(DEFAULT_CLASSES):
            return list(DEFAULT_CLASSES)
        if len(found) == 1:
            raise InputError(f"{file.path} has only the class {found[0]!r}; name them all with --classes")
        return sorted(found, key=lambda name: [*DEFAULT_CLASSES, class_key(name)].index(class_key(name)))
    names = [name.strip() for name in given.split(",")]
    if len({class_key(name) for name in names} - {""}) < max(len(names), 2) or printable(given) != given:
        raise InputError(f"--classes needs two or more different names with commas between, not {given!r}")
    return names


def _serve(session: Session, previews: Previews, port: int, *, browser: bool) -> None:
    """Until Ctrl-C, which waitress takes for the end."""
    if elsewhere := len(session.file.labels()) - len(session.file.entries()):
        say(f"{elsewhere:,} lines of {session.file.path} repeat another, or name no image here; they stay as they are.")
    listening, address = server.start(session, previews, port)
    say(f"Labelling among {session.sample.drawn:,} of {session.sample.total:,} images. Ctrl-C ends it.")
    print(address, flush=True)
    # Without a display, webbrowser would start a text browser in this terminal.
    has_display = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if browser and has_display:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    with closing(listening):
        listening.run()
