"""What the network is shown in each of its three stages of training."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.recipe.overlay.examples import Draw, Example, Examples
from models.recipe.overlay.network import train, untrained
from models.recipe.photos import Labelled
from qa_udfs.learners.samples import Arrays

Mix = list[tuple[float, Draw, Sequence[Labelled]]]  # each way to draw an example, with its share and its photos


class Others(NamedTuple):
    """The images that are not of the scrape, and so belong to every fold."""

    everyday: list[Labelled]
    shop: list[Labelled]
    web: list[Labelled]

    def mix(self, examples: Examples) -> Mix:
        """The shop's logo and the phone's stamp are small shares, so that they teach little of their own look."""
        marked, plain = ([each for each in self.shop if each.overlay is wanted] for wanted in (True, False))
        stamped, everyday = ([each for each in self.everyday if each.overlay is wanted] for wanted in (True, False))
        return [
            (0.31, examples.marked, everyday),
            (0.06, examples.signposted, everyday),
            (0.05, examples.marked, plain),
            (0.14, examples.collaged, everyday),
            (0.19, examples.real, everyday),
            (0.03, examples.real, stamped),
            (0.07, examples.real, marked),
            (0.11, examples.real, plain),
            (0.04, examples.real, self.web),
        ]


def pretrained(examples: Examples, others: Others) -> Arrays:
    """It has seen nothing of the scrape."""
    return _train(untrained(), examples, others.mix(examples), 10_000, 8e-3)


def tuned(start: Arrays, examples: Examples, others: Others, scrape: list[Labelled], count: int) -> Arrays:
    plain, photos = [each for each in scrape if each.is_plain], [each for each in scrape if each.kind == "photo"]
    mix: Mix = [
        (0.27, examples.real, plain),
        (0.17, examples.real, [each for each in scrape if each.overlay]),
        (0.03, examples.real, [each for each in photos if each.collage]),
        (0.17, examples.marked, plain),
        (0.07, examples.signposted, plain),
        (0.07, examples.collaged, plain),
        *((0.22 * share, draw, source) for share, draw, source in others.mix(examples)),
    ]
    return _train(start, examples, mix, count, 6e-3)


def averaged(networks: list[Arrays]) -> Arrays:
    """Networks that were tuned from one start lie close enough for their mean to be as good as any."""
    return {name: np.mean([each[name] for each in networks], axis=0) for name in networks[0]}


def _train(start: Arrays, examples: Examples, mix: Mix, count: int, rate: float) -> Arrays:
    def draw() -> Example:
        _, make, photos = mix[examples.rng.choice(len(mix), p=[share for share, _, _ in mix])]
        return make(photos)

    return train(start, draw, count, rate)
