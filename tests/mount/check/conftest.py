import pytest

from plain.in_place import InPlace


@pytest.fixture
def in_place(scratch):
    """A directory that is versioned in place, mounted."""
    with InPlace(scratch / "place") as volume:
        yield volume.mount()
