"""How alike two images must be to count as copies."""

from qa_udfs.errors import InputError

DEFAULT_SIMILARITY = 0.85
# Below this, the search for candidates and not the threshold would decide what is found.
LEAST_SIMILARITY = 0.5


def check_similarity(similarity: float) -> None:
    if not LEAST_SIMILARITY <= similarity <= 1:
        raise InputError(f"the similarity must lie between {LEAST_SIMILARITY} and 1, not {similarity}")
