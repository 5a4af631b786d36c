"""Vectors whose subjects and copies are known."""

import numpy as np
import pandas as pd

from qa_udfs.features.packing import packed, unit_vectors
from qa_udfs.features.semantic.words import text_vectors

LENGTH = 768
SUBJECT, COPY = 0.8, 0.99  # the cosine between two images of a subject, and between two near copies


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def around(centres, cosine, random):
    """A vector near each of the `centres`. Two that are near one centre have about this cosine."""
    return unit(np.sqrt(cosine) * centres + np.sqrt(1 - cosine) * unit(random.normal(size=centres.shape)))


def planted(sizes, cosine=SUBJECT, seed=0):
    """The stored vectors of subjects with these numbers of rows, and the subject of each row."""
    random = np.random.default_rng(seed)
    subjects = np.repeat(np.arange(len(sizes)), sizes)
    centres = around(np.tile(unit(random.normal(size=LENGTH)), (len(sizes), 1)), 0.6, random)
    return [*map(packed, around(centres[subjects], cosine, random))], subjects


def matching(sizes):
    """A table with a folder for each word of `sizes`, whose rows match that word far better than the other words."""
    words, subjects = text_vectors(list(sizes)), np.repeat(np.arange(len(sizes)), list(sizes.values()))
    vectors = around(unit(words - words.mean(axis=0))[subjects], SUBJECT, np.random.default_rng(0))
    rows = pd.DataFrame({"status": "ok", "subject": np.array(list(sizes))[subjects], "quality": 50.0})
    paths = [f"/gone/{subject}/{number:02}.jpg" for number, subject in enumerate(rows.subject)]
    return rows.assign(path=paths, semantic_features=[*map(packed, vectors)])


def suspects():
    """Class folders with captions. The first rows have a wrong label, no class, a wrong caption, and no image."""
    rows = matching({"bottle": 20, "chart": 20, "dog": 20, "cat": 2})
    vectors, words = unit_vectors(rows.semantic_features, LENGTH), text_vectors(rows.subject)
    vectors[1] = unit(np.random.default_rng(1).normal(size=LENGTH))
    rows = rows.assign(caption=rows.subject, semantic_features=[*map(packed, vectors + words / 2)])
    rows.loc[0, "path"], rows.loc[2, "caption"] = "/gone/dog/00.jpg", "IMG_0042.JPG"
    rows.loc[3, ["status", "semantic_features"]] = "corrupt", None
    return rows
