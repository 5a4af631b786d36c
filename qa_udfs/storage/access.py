"""What an executor or a child process must know from the driver, to open the same files as it would."""

from typing import NamedTuple

from qa_udfs.storage import locations, seek_points, stores


class Access(NamedTuple):
    """The driver takes `Access.current()`, and each task calls its `adopt`. It may hold keys, so it is not stored."""

    store_uris: tuple[str, ...]
    endpoint_variables: dict[str, str]
    folders: locations.StartingFolders
    seek_point_cache: locations.Location | None

    @classmethod
    def current(cls) -> "Access":
        return cls(
            stores.store_uris(), stores.endpoint_variables(), locations.starting_folders(), seek_points.cache_folder()
        )

    def adopt(self) -> None:
        stores.adopt_stores(self.store_uris, self.endpoint_variables)
        locations.adopt_folders(self.folders)
        seek_points.adopt_cache(self.seek_point_cache)
