import contextlib
from pathlib import Path

import pytest

pytest.register_assert_rewrite("in_place")

import harness  # noqa: E402 (asserts are rewritten only in modules that are imported later)
from in_place import InPlace, mounted  # noqa: E402


@pytest.fixture(scope="session")
def faults(programs):
    """Lets InPlace.try_mount inject faults."""
    harness.run("cc", "-shared", "-fPIC", "-o", programs / "faulty_calls.so",
                Path(__file__).with_name("faulty_calls.c"))


@pytest.fixture
def memory(scratch):
    """A directory where syncing costs nothing, and waits for nobody else's files."""
    with mounted("tmpfs", scratch / "memory", "-o", "mode=755") as folder:
        yield folder


@pytest.fixture
def new_directory(memory, request):
    """Makes empty directories to mount in place, and unmounts them after the test.

    An absolute name puts one on another file system.
    """
    marker = request.node.get_closest_marker("timeout")
    limit = float(marker.args[0] if marker else request.config.getini("timeout"))
    with contextlib.ExitStack() as volumes:
        yield lambda name="volume", **options: volumes.enter_context(
            InPlace(memory / name, time_limit=limit, **options))


@pytest.fixture
def directory(new_directory):
    """One of them, not yet mounted."""
    return new_directory()
