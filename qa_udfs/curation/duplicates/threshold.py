"""How alike two images must be to be joined."""

from dataclasses import dataclass

from qa_udfs.errors import InputError

DEFAULT_SIMILARITY = 0.85
# Below this, the search for candidates and not the threshold would decide what is found.
LEAST_SIMILARITY = 0.5


@dataclass(frozen=True)
class Threshold:
    similarity: float = DEFAULT_SIMILARITY
    scenes: bool = False  # whether different frames of one scene are joined too, and not only the same picture

    def __post_init__(self) -> None:
        if not LEAST_SIMILARITY <= self.similarity <= 1:
            raise InputError(f"the similarity must lie between {LEAST_SIMILARITY} and 1, not {self.similarity}")


DEFAULT_THRESHOLD = Threshold()
