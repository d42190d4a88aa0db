import contextlib

import pytest

pytest.register_assert_rewrite("in_place")

from in_place import InPlace  # noqa: E402


@pytest.fixture
def new_directory(scratch, request):
    """Makes empty directories that can be mounted in place, and unmounts them after the test."""
    marker = request.node.get_closest_marker("timeout")
    limit = float(marker.args[0] if marker else request.config.getini("timeout"))
    with contextlib.ExitStack() as volumes:
        yield lambda name="volume", **options: volumes.enter_context(
            InPlace(scratch / name, time_limit=limit, **options))


@pytest.fixture
def directory(new_directory):
    """One of them, not yet mounted."""
    return new_directory()
