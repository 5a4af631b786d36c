"""`label`: serve a page on which to label a score table's images."""

import tempfile
from contextlib import closing, suppress

from threadpoolctl import threadpool_limits

from qa_udfs.commands.label_sample import draw_sample
from qa_udfs.commands.labelled_vectors import classifier_features
from qa_udfs.commands.next_steps import train_command
from qa_udfs.console import counted, printable, say, show
from qa_udfs.errors import InputError, LabelError
from qa_udfs.labelling import server
from qa_udfs.labelling.label_file import LabelFile, writable_path
from qa_udfs.labelling.names import name_vectors
from qa_udfs.labelling.previews import Previews
from qa_udfs.labelling.session import RATINGS, Session
from qa_udfs.labels.reader import class_key
from qa_udfs.scoring.registry import CLASSIFIER, FEATURE_SETS, SEMANTIC
from qa_udfs.storage.locations import Location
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
        method, chosen = ("quality_v3", None) if file.ratings else ("classifier", features)
        command = train_command(scores_location, labels, method, chosen)
        with threadpool_limits(1), closing(Previews(item_of, rows.hashes)) as previews:
            session = Session(rows, file, names, words=words, seed=seed, next_command=command)
            if elsewhere := len(file.labels()) - len(file.entries()):
                say(f"{elsewhere:,} lines of {file.path} repeat another, or name no image here; they stay as they are.")
            say(f"Labelling among {rows.drawn:,} of {rows.total:,} images. Ctrl-C ends it.")
            server.serve(session, previews, port, browser=browser)
    show(f"{labels} has {counted(len(file.labels()), 'label')}. Next: {command}")


def _open_file(labels: str, table: Location, *, ratings: bool, may_guess: bool) -> LabelFile:
    """Checked before Spark starts. A file of ratings is resumed as one, unless classes are asked for."""
    file = LabelFile(path := writable_path(labels, table), ratings=ratings)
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
    """Those that are `given`; or else those of the last start, or the file's, unless they are default ones."""
    if given is None:
        if len(offered := file.offered_classes()) > 1:
            return offered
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
