"""Fixtures for tests on real mounts. They need root, and take the binary from $YORE."""

import contextlib
import os
import shutil
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness", "model", "trees")

import harness  # noqa: E402 (asserts are rewritten only in modules that are imported later)

HERE = Path(__file__).resolve().parent


@pytest.fixture(scope="session")
def programs():
    """A folder with the programs under test, where every user can run them."""
    assert os.geteuid() == 0, "the mount tests act as several users, so run them as root"
    binary = Path(os.environ.get("YORE", HERE.parents[1] / "build/yore"))
    assert binary.is_file(), f"{binary} is missing: run make, or set YORE"
    os.umask(0o022)
    with harness.scratch_directory() as folder:
        shutil.copyfile(binary, folder / "yore")
        (folder / "yore").chmod(0o755)
        harness.run("cc", "-shared", "-fPIC", "-o", folder / "shifted_clock.so",
                    HERE / "shifted_clock.c")
        yield folder


@pytest.fixture
def scratch(programs, monkeypatch):
    """An ordinary directory that every user can enter. A sanitizer report fails the test."""
    with harness.scratch_directory() as folder, harness.scratch_directory() as reports:
        reports.chmod(0o1777)
        monkeypatch.setenv("PATH", f"{programs}:{os.environ['PATH']}")
        monkeypatch.setenv("LC_ALL", "C.UTF-8")
        monkeypatch.setenv("TZ", "UTC0")
        for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS"):
            monkeypatch.setenv(name, f"{os.environ.get(name, '')}:log_path={reports}/report")
        yield folder
        found = [report.read_text(errors="replace") for report in sorted(reports.iterdir())]
        if found:
            pytest.fail("\n".join(["a sanitizer reported:", *found]), pytrace=False)


@pytest.fixture
def new_volume(scratch, request):
    """Makes volumes that are not yet mounted, and unmounts them after the test."""
    marker = request.node.get_closest_marker("timeout")
    limit = float(marker.args[0] if marker else request.config.getini("timeout"))
    with contextlib.ExitStack() as volumes:
        yield lambda name="volume": volumes.enter_context(
            harness.Volume(scratch / name, time_limit=limit))


@pytest.fixture
def volume(new_volume):
    """An empty volume, mounted."""
    return new_volume().mount()


@pytest.fixture
def mnt(volume):
    """Where `volume` is mounted."""
    return volume.path


@pytest.fixture
def shared(mnt):
    """A directory in `volume` where every user may do everything."""
    (mnt / "shared").mkdir()
    (mnt / "shared").chmod(0o777)
    return mnt / "shared"
