"""Find and verify the published files of SigLIP 2: in the folder that the user names, or on the Hugging Face hub."""

import hashlib
import logging
import os
from pathlib import Path

from qa_udfs.console import say
from qa_udfs.errors import SetupError

REPOSITORY, REVISION = "google/siglip2-base-patch16-224", "75de2d55ec2d0b4efc50b3e9ad70dba96a7b2fa2"
FOLDER_VARIABLE = "QA_UDFS_SEMANTIC_MODEL"
WEIGHTS, TOKENIZER = "model.safetensors", "tokenizer.model"
SHA256 = {
    WEIGHTS: "612923381c76ec5a9bed335d1c48827e3f2e506ac31b044b63b2031fadee6a0b",
    TOKENIZER: "61a7b147390c64585d6c3543dd6fc636906c9af3865a5548f27f31aee1d4c8e2",
}
_BY_HAND = (
    f"fetch {' and '.join(SHA256)} from https://huggingface.co/{REPOSITORY}/tree/{REVISION}, put them in one folder,"
    f" and name that folder in {FOLDER_VARIABLE}"
)


def checkpoint_file(name: str) -> Path:
    """The file `name`, whole and unchanged. With a named folder, the hub is never asked."""
    if folder := os.environ.get(FOLDER_VARIABLE):
        path = Path(folder).expanduser() / name
        if fault := _fault(path):
            raise SetupError(f"{path} {fault}; {_BY_HAND}")
        return path
    from huggingface_hub import try_to_load_from_cache

    cached = try_to_load_from_cache(REPOSITORY, name, revision=REVISION)
    if isinstance(cached, str) and not _fault(Path(cached)):
        return Path(cached)
    path = _download(name, again=isinstance(cached, str))
    if fault := _fault(path):
        raise SetupError(f"the download {path} {fault}; try again, or {_BY_HAND}")
    return path


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fault(path: Path) -> str | None:
    try:
        return None if sha256_of(path) == SHA256[path.name] else "is cut short, or is of another model or revision"
    except OSError as error:
        return f"cannot be read ({error.strerror})"


def _download(name: str, *, again: bool) -> Path:
    """The hub's client draws the progress bar."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_download, hf_hub_url

    log = logging.getLogger("huggingface_hub")
    level = log.level
    log.setLevel(logging.ERROR)  # or each retry would get lines of its own
    try:
        get_hf_file_metadata(hf_hub_url(REPOSITORY, name, revision=REVISION))  # with no network, this fails at once
        if name == WEIGHTS:
            say(f"Downloading {REPOSITORY} (1.5 GB, Apache-2.0). This happens once.")
            hf_hub_download(REPOSITORY, TOKENIZER, revision=REVISION)  # so that a later query needs no network
        return Path(hf_hub_download(REPOSITORY, name, revision=REVISION, force_download=again))
    except Exception as error:  # their types differ with the version of the client, and with its HTTP library
        first: BaseException = error
        while first.__cause__:
            first = first.__cause__
        cause = str(first).strip().partition("\n")[0].partition(". ")[0] or type(first).__name__
        raise SetupError(f"the semantic model cannot be downloaded ({cause}); {_BY_HAND}") from error
    finally:
        log.setLevel(level)
