"""Signatures and table rows of images and their copies."""

import hashlib
from functools import cache

import numpy as np
import pandas as pd
from PIL import Image, ImageDraw, ImageFont

from benchmarks.duplicates_edits import EDITS, clouds, copy, saved
from qa_udfs.features.pictures import as_records
from qa_udfs.features.signature import signature
from qa_udfs.imaging.decode import decode
from tests.photos import scenes


def records(*images):
    return as_records([signature(decode(each if isinstance(each, bytes) else saved(each, None))) for each in images])


def table(files):
    """The rows of a score table of {path: bytes}."""
    rows = [(path, hashlib.sha256(data).hexdigest(), signature(decode(data))) for path, data in files.items()]
    return pd.DataFrame(rows, columns=["path", "sha256", "signature"]).assign(status="ok")


@cache
def families():
    """SCENE/original and SCENE/EDIT, for three real photos and every edit."""
    files, random = {}, np.random.default_rng(0)
    for number, scene in enumerate(scenes()[:3]):
        image = Image.fromarray(scene)
        files |= {f"{number}/original": saved(image, 92)} | {f"{number}/{e}": copy(image, e, random) for e in EDITS}
    return table(files)


@cache
def pan():
    """Sixty frames of a slow pan: each is a copy of the next, and the first has nothing of the last."""
    wide = clouds(1000, width=560)
    return table({f"pan/{step:02}": saved(wide.crop((6 * step, 0, 6 * step + 192, 144)), 90) for step in range(60)})


def groups(found):
    """The groups as sets of paths."""
    return {frozenset(members) for _, members in found.groupby("group")["path"]}


def drawn_on(image, box, colour):
    """`image` with an ellipse in `box`, which is in shares of its sides."""
    image = image.copy()
    ImageDraw.Draw(image).ellipse(np.multiply(box, image.size * 2).tolist(), colour)
    return image


def captioned(image, down=0.85):
    image = image.copy()
    font = ImageFont.load_default(image.height * 0.08)
    ImageDraw.Draw(image).text(
        (image.width / 2, image.height * down), "www.example.org", "white", font, "mm", stroke_width=1
    )
    return image
