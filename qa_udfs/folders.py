"""Our own folders: those that ship with the package, and the private ones that a user's processes share."""

import os
import stat
import tempfile
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path


def package_folder(folder: str) -> Traversable:
    """The folder "models" or "conf": inside the package once it is installed, and beside it in a checkout."""
    installed = files("qa_udfs") / f"_{folder}"
    return installed if installed.is_dir() else Path(__file__).parent.parent / folder


@cache
def scratch_folder() -> Path:
    """A private folder for the locks and caches of this machine."""
    user = os.getuid()
    folder = Path(tempfile.gettempdir()) / f"qa-udfs-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # Compiled code is loaded from here, so a folder that someone else made first will not do.
    return folder if folder.lstat().st_uid == user else Path(tempfile.mkdtemp(prefix="qa-udfs-"))


def cache_folder() -> Path:
    """A private folder that outlasts a restart; the scratch folder where the user's cache cannot be had."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "qa-udfs"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
        # Code is loaded from here too. Whatever lies in a folder that others could write is not trusted.
        if found.st_uid == os.getuid() and not found.st_mode & stat.S_IWOTH:
            if found.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
                folder.chmod(found.st_mode & stat.S_IRWXU)
            return folder
    except (OSError, RuntimeError):  # the latter where the user has no home
        pass
    return scratch_folder()
