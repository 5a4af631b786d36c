"""What an executor or a child process must know from the driver, to open the same files as it would."""

from typing import NamedTuple

from qa_udfs.storage import locations, stores


class Access(NamedTuple):
    """The driver takes `Access.current()`, and each task calls its `adopt`. It may hold keys, so it is not stored."""

    store_uris: tuple[str, ...]
    endpoint_variables: dict[str, str]
    folders: locations.StartingFolders

    @classmethod
    def current(cls) -> "Access":
        return cls(stores.store_uris(), stores.endpoint_variables(), locations.starting_folders())

    def adopt(self) -> None:
        stores.adopt_stores(self.store_uris, self.endpoint_variables)
        locations.adopt_folders(self.folders)
