"""Images that may belong to a class, going by its name, and how far the labels so far bear the name out."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qa_udfs.console import say
from qa_udfs.errors import SetupError
from qa_udfs.labels.reader import class_key

# A candidate's worth is the chance that it is of its class, over the number of labels that the class would then have.
# One that is worth less than this gives way to an image that the model is unsure of.
_LEAST_WORTH = 0.05
_PROMPT = "this is a photo of {}."
# Words that say nothing of what an image shows. One that is missing here wastes a few labels, and no more.
_EMPTY_WORDS = frozenset(
    """keep drop good bad ok okay yes true false accept accepted reject rejected include exclude delete discard remove
    skip maybe unsure unknown unclear wanted unwanted relevant irrelevant valid invalid pass fail positive negative pos
    neg like dislike best worst high medium low normal junk other others rest misc miscellaneous none neither both else
    everything something class label category group type cluster train val test the of and or
    ja nein oui sí si sim andere anderes sonstige sonstiges autre autres otro otros otra otras outro outros altro altri
    да нет другое прочее 其他 其它 その他 기타""".split()
)
# The model overlooks them, and would find the very images that such a class excludes.
_NEGATIONS = frozenset("no not non without nicht kein keine ohne pas sans sin sem não senza не без".split())


def description(name: str) -> str | None:
    """The words of a class name such as `n01440764_greatWhite-shark`, or None if they cannot describe an image."""
    words = re.split(r"[\s_./-]+", class_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    if re.fullmatch(r"n?\d+", words[0]):
        del words[0]
    stems = [word.strip("0123456789#()?!") for word in words]
    has_meaning = any(
        any(map(str.isalpha, stem)) and len(stem.encode()) > 1 and stem not in _EMPTY_WORDS for stem in stems
    )
    return " ".join(words).strip() if has_meaning and _NEGATIONS.isdisjoint(words) else None


def name_vectors(classes: Sequence[str], labels: Iterable[str] = ()) -> dict[str, np.ndarray]:
    """The `vectors_of_names` of the classes that do not have enough `labels` already."""
    counts = Counter(map(class_key, labels))
    sought = [name for name in classes if 1 / (counts[class_key(name)] + 1) > _LEAST_WORTH]
    if found := vectors_of_names(sought):
        say(f"The first pages look for images by these names: {', '.join(str(description(name)) for name in found)}.")
    return found


def vectors_of_names(classes: Iterable[str]) -> dict[str, np.ndarray]:
    """The `semantic` vector of each class whose name describes images. Without the model there are none."""
    if not (texts := {name: text for name in classes if (text := description(name))}):
        return {}
    from qa_udfs.features.semantic.words import text_vectors

    try:
        vectors = text_vectors([_PROMPT.format(text) for text in texts.values()])
    except SetupError as error:
        say(f"Warning: going on without the class names: {error}")
        return {}
    return dict(zip(texts, vectors, strict=True))


def candidates(
    rankings: Mapping[str, np.ndarray], labels: Mapping[int, str], among: np.ndarray, most: int
) -> list[int]:
    """Up to `most` rows `among` these. `rankings` has all rows for each class, in order of their cosine to its name.

    A name's chance of finding its class is estimated by Laplace's rule, from the labelled rows that it ranks above
    its next candidate. So a name that misleads, or has found what there is, soon gets no more of the page.
    """
    counts, queues, chances = Counter(labels.values()), {}, {}
    for name, ranking in rankings.items():
        if len(places := np.flatnonzero(np.isin(ranking, among))):
            hits = [labels[row] == name for row in ranking[: places[0]].tolist() if row in labels]
            queues[name], chances[name] = ranking[places[:most]].tolist(), (sum(hits) + 1) / (len(hits) + 2)
    offers = [
        (chances[name] / (counts[name] + place), row)
        for name, rows in queues.items()
        for place, row in enumerate(rows, 1)
    ]
    best = sorted(offers, key=lambda offer: -offer[0])
    return list(dict.fromkeys(row for worth, row in best if worth >= _LEAST_WORTH))[:most]
