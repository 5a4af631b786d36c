"""A text's place in the space that it shares with images."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

import numpy as np
from sentencepiece import SentencePieceProcessor

from qa_udfs.features.backbone.network import one_thread_session
from qa_udfs.features.packing import unit_vectors
from qa_udfs.features.semantic.checkpoint import TOKENIZER
from qa_udfs.features.semantic.prepared import TOKEN_TABLE, WORD_GRAPH, prepared

TOKENS = 64  # the last that a text uses marks its end

_session = lru_cache(1)(one_thread_session)


def text_vectors(texts: Iterable[str]) -> np.ndarray:
    """A float32 row with a norm of 1 for each text. One text's row does not depend on the others."""
    session, table = _session(str(prepared(WORD_GRAPH))), np.load(prepared(TOKEN_TABLE), mmap_mode="r")
    embeddings = (rows["levels"] * rows["step"][:, None] for rows in (table[token_ids(text)] for text in texts))
    vectors = [session.run(None, {"tokens": each})[0][0] for each in embeddings]
    return unit_vectors(vectors, table.dtype["levels"].shape[0])


def kept_part(text: str) -> str | None:
    """The start of `text` that the model reads, in lower case, or None if it reads all."""
    tokenizer = _tokenizer(prepared(TOKENIZER))
    ids = tokenizer.encode(_normalised(text))
    return tokenizer.decode(ids[: TOKENS - 1]) if len(ids) >= TOKENS else None


def readable_parts(text: str) -> list[str]:
    """`text` in as few parts of equal length as the model can read whole."""
    tokenizer = _tokenizer(prepared(TOKENIZER))
    ids = np.array(tokenizer.encode(_normalised(text)))
    if len(ids) < TOKENS:
        return [text]
    return [tokenizer.decode(each.tolist()) for each in np.array_split(ids, -(-len(ids) // (TOKENS - 1)))]


def token_ids(text: str) -> list[int]:
    tokenizer = _tokenizer(prepared(TOKENIZER))
    ids = [*tokenizer.encode(_normalised(text))[: TOKENS - 1], tokenizer.eos_id()]
    return ids + [tokenizer.pad_id()] * (TOKENS - len(ids))


def _normalised(text: str) -> str:
    """The model was trained on lower case. A byte that was not UTF-8 on the command line becomes a question mark."""
    return " ".join(text.lower().split()).encode(errors="replace").decode()


@lru_cache(1)
def _tokenizer(path: Path) -> SentencePieceProcessor:
    return SentencePieceProcessor(model_proto=path.read_bytes())
