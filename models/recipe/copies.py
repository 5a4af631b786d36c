"""The families of altered copies that hold a model to what no rated set teaches. No one rated any of them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from models.recipe.degradations import FAULTS, Random, cut_out, jpeg, on_another_ground, resized, shallow_focus
from models.recipe.rated import REAL
from models.recipe.sources import Source
from qa_udfs.learners.samples import PRISTINE

LADDER_STEPS = 3
# Copies start from decent photos, and exposure from middling ones: a dark photo may well gain from more light.
DECENT, WELL_EXPOSED = 55, (70, 170)
# The damage that a web image must not survive, and the range that training draws from.
HEAVY = {"blur": 3, "noise": 45, "JPEG": 3}
DAMAGE = {
    "blur": (2.2, 6),
    "motion blur": (14, 35),
    "noise": (28, 65),
    "JPEG": (8, 2),
    "enlargement": (3.5, 8),
    "underexposure": (5, 9),
    "overexposure": (3.5, 6),
}


class Copy(NamedTuple):
    pixels: np.ndarray
    fault: str = ""  # a key of FAULTS
    setting: float = 0.0


class Family(NamedTuple):
    """`share` gives the chance that a source gets the copies that `make` yields."""

    share: Callable[[Source], float]
    make: Callable[[Source, np.ndarray, Random], Iterator[Copy]]


def _of_decent(clive: float, biq: float) -> Callable[[Source], float]:
    def share(source: Source) -> float:
        decent = source.rating >= DECENT and source.distortion in (REAL, PRISTINE)
        return decent * (biq if source.collection == "biq" else clive)

    return share


def _of_web(source: Source) -> float:
    return source.collection == "web"


def _ladder(*faults: str) -> Callable[[Source, np.ndarray, Random], Iterator[Copy]]:
    """Rising steps of one fault. Each ladder draws its own form of the fault and its own strengths."""

    def make(_: Source, rgb: np.ndarray, random: Random) -> Iterator[Copy]:
        name = str(random.choice(faults))
        if "exposure" in name and not WELL_EXPOSED[0] < rgb.mean() < WELL_EXPOSED[1]:
            return
        fault, saved = FAULTS[name], random.choice([0, 0, 0, 92, 80]) * (name != "JPEG")
        degrade = fault.make(random)
        for position in np.linspace(random.uniform(0, 0.4), random.uniform(0.65, 1), LADDER_STEPS):
            pixels = degrade(rgb, fault.setting(position))
            yield Copy(jpeg(pixels, saved) if saved else pixels, name, fault.setting(position))

    return make


def _twin(_: Source, rgb: np.ndarray, random: Random) -> Iterator[Copy]:
    yield Copy(jpeg(rgb[:, ::-1], random.uniform(88, 97)) if random.random() < 0.5 else rgb[:, ::-1])


def _shrunk(_: Source, rgb: np.ndarray, random: Random) -> Iterator[Copy]:
    """Cut to another shape too, since nearly every rated photo is square."""
    if random.random() < 0.6:
        cut = round(min(rgb.shape[:2]) * random.uniform(0.08, 0.2))
        rgb = rgb[cut:-cut] if random.random() < 0.7 else rgb[:, cut:-cut]
    side = np.exp(random.uniform(np.log(48), np.log(400)))
    small = resized(rgb, min(1, side / min(rgb.shape[:2])), random)
    yield Copy(jpeg(small, random.uniform(75, 95)) if random.random() < 0.5 else small)


def _off_centre(_: Source, rgb: np.ndarray, random: Random) -> Iterator[Copy]:
    yield Copy(shallow_focus(rgb, random))


def _cut_out(_: Source, rgb: np.ndarray, random: Random) -> Iterator[Copy]:
    if (pixels := cut_out(rgb, random)) is not None:
        yield Copy(pixels)


def _restyled(source: Source, rgb: np.ndarray, random: Random) -> Iterator[Copy]:
    """Still clean, and of the same kind: other colours, another size, another encoder."""
    side = min(rgb.shape[:2])
    rgb = resized(rgb, min(1, random.uniform(0.6, 1) * 700 / side, max(200 / side, random.uniform(0.5, 1.3))), random)
    if source.kind == "product" or (source.kind == "graphic" and random.random() < 0.4):
        rgb = on_another_ground(rgb, random)
    elif source.kind == "texture":
        rgb = np.rot90(rgb, int(random.integers(4)))[..., random.permutation(3)]
    elif random.random() < 0.5:
        rgb = 255 - rgb
    else:
        rgb = (rgb * random.uniform(0.8, 1, 3).astype(np.float32)).astype(np.uint8)[..., random.permutation(3)]
    yield Copy(jpeg(rgb, random.uniform(70, 95)) if random.random() < 0.5 else rgb)


def _small(source: Source, rgb: np.ndarray, random: Random) -> Iterator[Copy]:
    """Clean, mirrored, and smaller than the network's square. A texture is cut down, which keeps its grain."""
    side = round(random.uniform(130, 280))
    if source.kind == "texture":
        rgb = rgb[-side:, -side:]
    rgb = resized(rgb[:, ::-1], min(1, side / np.sqrt(rgb.shape[0] * rgb.shape[1])), random)
    yield Copy(jpeg(rgb, random.uniform(75, 95)) if random.random() < 0.5 else rgb)


def _faint(source: Source, rgb: np.ndarray, random: Random) -> Iterator[Copy]:
    """A texture as a finer and fainter one, in any tint. It must not be taken for noise, or for nothing."""
    for _ in range(2):
        fine = resized(np.tile(rgb, (2, 2, 1)), min(1, random.uniform(110, 260) / min(rgb.shape[:2])), random)
        grain = fine.mean(axis=2, keepdims=True) - fine.mean()
        grain *= np.exp(random.uniform(np.log(5), np.log(35))) / grain.std()
        tint = random.uniform(50, 215) + random.normal(0, random.choice([0, 25]), 3)
        yield Copy(np.clip(np.rint(tint + grain), 0, 255).astype(np.uint8))


def _heavy(_: Source, rgb: np.ndarray, random: Random) -> Iterator[Copy]:
    name = str(random.choice(list(HEAVY)))
    yield Copy(FAULTS[name].make(random)(rgb, HEAVY[name]), name, HEAVY[name])


def _damaged(source: Source, rgb: np.ndarray, random: Random) -> Iterator[Copy]:
    """Plainly damaged, at any size."""
    names = list(DAMAGE)[:5] if source.collection == "web" or not 70 < rgb.mean() < 170 else list(DAMAGE)
    name = str(random.choice([*names, "JPEG"]))
    if source.collection != "web":
        rgb = resized(rgb, random.uniform(0.4, 0.9), random)
    elif random.random() < 0.5:
        rgb = next(_restyled(source, rgb, random)).pixels
    # What is shrunk before it is judged needs more blur to show as much.
    scale = max(1, min(rgb.shape[:2]) / 900) if FAULTS[name].name in ("blur", "enlarged") else 1
    setting = float(np.exp(random.uniform(*np.sort(np.log(DAMAGE[name])))))
    pixels = FAULTS[name].make(random)(rgb, setting * scale)
    yield Copy(jpeg(pixels, 88) if name != "JPEG" and random.random() < 0.3 else pixels, name, setting)


FAMILIES = {
    "heavy": Family(lambda source: source.collection in ("web", "mockup"), _heavy),
    "restyled": Family(_of_web, _restyled),
    "small": Family(lambda source: _of_web(source) and source.kind in ("product", "graphic", "texture"), _small),
    "faint": Family(lambda source: _of_web(source) and source.kind == "texture", _faint),
    "damaged": Family(lambda source: _of_web(source) or _of_decent(0.4, 0.07)(source), _damaged),
    "ladder": Family(_of_decent(0.6, 0.075), _ladder("blur", "motion blur", "noise", "JPEG", "enlargement")),
    "exposure": Family(_of_decent(0.35, 0.06), _ladder("underexposure", "overexposure")),
    "twin": Family(lambda source: {"clive": 0.7, "live": 0.2, "biq": 0.02}.get(source.collection, 0), _twin),
    "shrunk": Family(_of_decent(0.5, 0.06), _shrunk),
    "off centre": Family(_of_decent(0.15, 0.03), _off_centre),
    "cut out": Family(_of_decent(0.4, 0.15), _cut_out),
}
