from tests.sources.conftest import opened

__all__ = ["opened"]
