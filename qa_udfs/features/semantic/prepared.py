"""The files that are run. Each is made once from the checkpoint, and kept in the user's cache folder."""

import hashlib
import io
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

from qa_udfs.errors import SetupError
from qa_udfs.features.semantic.checkpoint import SHA256, TOKENIZER, WEIGHTS, checkpoint_file, sha256_of
from qa_udfs.folders import cache_folder

IMAGE_GRAPH, WORD_GRAPH, TOKEN_TABLE = "images.onnx", "words.onnx", "tokens.npy"
WORD_FILES = (WORD_GRAPH, TOKEN_TABLE, TOKENIZER)
_EMBEDDINGS = "embeddings.token_embedding.weight"
_SOURCES = ("onnx_graph.py", "semantic/graphs.py", "semantic/prepared.py")
_TOKENS_AT_ONCE = 16_384

_supplied: dict[str, Path] = {}


def prepared(name: str) -> Path:
    """The file `name`: IMAGE_GRAPH, WORD_GRAPH, TOKEN_TABLE or TOKENIZER. Making it may download the checkpoint."""
    return _supplied.get(name) or _kept(name, SHA256[WEIGHTS])


def supply(paths: dict[str, str]) -> None:
    """Use these files in this process: the driver's, which Spark has brought to an executor."""
    _supplied.update({name: Path(path) for name, path in paths.items()})


@cache
def _kept(name: str, weights: str) -> Path:
    """Its name changes with whatever it is made from. A file that lacks its checksum, or fails it, is made again."""
    from filelock import FileLock

    sources = [(files("qa_udfs.features") / each).read_bytes() for each in _SOURCES]
    path = cache_folder() / f"semantic-{hashlib.sha256(b''.join([weights.encode(), *sources])).hexdigest()[:16]}-{name}"
    checksum, draft = Path(f"{path}.sha256"), Path(f"{path}.draft")

    def is_whole() -> bool:
        with suppress(OSError):
            return checksum.read_bytes() == sha256_of(path).encode()
        return False

    if is_whole():
        return path
    try:
        with FileLock(f"{path}.lock"):
            if not is_whole():
                draft.write_bytes(content := _MAKERS[name]())
                draft.replace(path)
                checksum.write_text(hashlib.sha256(content).hexdigest())
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        reason = os.strerror(error.errno) if error.errno else error
        raise SetupError(f"cannot write {path}: {reason}; XDG_CACHE_HOME can name another folder") from error
    return path


def tower(prefix: str) -> dict[str, np.ndarray]:
    """The tensors of "vision_model" or "text_model", but for the large table of tokens."""
    from safetensors import safe_open

    with safe_open(checkpoint_file(WEIGHTS), "numpy") as file:
        names = [name for name in list(file.keys()) if name.startswith(prefix) and not name.endswith(_EMBEDDINGS)]
        return {name.removeprefix(f"{prefix}."): file.get_tensor(name) for name in names}


def _image_graph() -> bytes:
    from qa_udfs.features.semantic.graphs import Transformer

    return Transformer(tower("vision_model")).images()


def _word_graph() -> bytes:
    from qa_udfs.features.semantic.graphs import Transformer

    return Transformer(tower("text_model")).words()


def _token_table() -> bytes:
    """A record for each token, whose embedding is its `levels` times its `step`."""
    from safetensors import safe_open

    with safe_open(checkpoint_file(WEIGHTS), "numpy") as file:
        embeddings = file.get_slice(f"text_model.{_EMBEDDINGS}")
        tokens, width = embeddings.get_shape()
        table = np.zeros(tokens, [("step", "<f4"), ("levels", "i1", width)])
        for start in range(0, tokens, _TOKENS_AT_ONCE):
            rows = slice(start, min(start + _TOKENS_AT_ONCE, tokens))
            steps = np.maximum(np.abs(values := embeddings[rows]).max(axis=1), 1e-12) / 127
            table["step"][rows], table["levels"][rows] = steps, np.rint(values / steps[:, None])
    np.save(content := io.BytesIO(), table)
    return content.getvalue()


_MAKERS: dict[str, Callable[[], bytes]] = {
    IMAGE_GRAPH: _image_graph,
    WORD_GRAPH: _word_graph,
    TOKEN_TABLE: _token_table,
    TOKENIZER: lambda: checkpoint_file(TOKENIZER).read_bytes(),
}
