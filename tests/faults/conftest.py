from tests.service_fixtures import disk, grid

__all__ = ["disk", "grid"]
