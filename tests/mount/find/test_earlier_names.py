"""vstat, tt and e2d."""

import os
import time
from datetime import datetime, timezone

from finding import columns
from harness import at, instant, json_lines, opened, populate, read


def vstat(volume, *arguments):
    return json_lines(volume.run("vstat", "--json", *arguments, cwd=volume.path).stdout)


def test_vstat_numbers_each_write_from_the_newest(volume, mnt):
    with opened(mnt / "f") as fd:
        os.write(fd, b"a")
        between = instant()
        os.write(fd, b"b")
    assert columns(vstat(volume, "f"), "number", "op", "size") == [
        (1, "write", 2), (2, "write", 1), (3, "create", 0)]
    assert columns(vstat(volume, "-n2", "--count=1", "f"), "number") == [(2,)]
    assert columns(vstat(volume, "-n3", "-d", between, "f"), "number") == [(2,), (3,)]
    assert "has had 3" in volume.run("vstat", "-n4", mnt / "f", status=1).stderr
    assert "no history" in volume.run("vstat", mnt / "absent", status=1).stderr


def test_vstat_takes_directories_and_several_paths_and_can_list_times_only(volume, mnt):
    populate(mnt, {"dir/f": "", "g": ""})
    assert columns(vstat(volume, "dir"), "number", "path") == [(1, "dir/f"), (2, "dir")]
    lines = volume.run("vstat", "-l", "g", "dir", cwd=mnt).stdout.splitlines()
    assert [line[:4].strip() for line in lines] == ["g:", "#1", "", "dir:", "#1", "#2"]
    assert abs(datetime.fromisoformat(lines[1][4:]).timestamp() - time.time()) < 60


def test_a_date_takes_its_missing_fields_from_now(new_volume):
    volume = new_volume()
    now = datetime(2031, 5, 20, 12, 30, 40, tzinfo=timezone.utc).timestamp()
    earlier = [366 * 86400, 31 * 86400, 86400, 3600, 60, 20]
    for seconds in earlier:
        volume.mount(clock=now - seconds)
        (volume.path / f"{seconds}").touch()
        volume.unmount()
    volume.mount(clock=now)
    clock = {"LD_PRELOAD": os.environ["PATH"].split(":")[0] + "/shifted_clock.so",
             "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}
    dates = ["2031:1:1:0:0:0", "05:01:00:00:00", "20:01:00:00", "12:00:00", "30:00", "35"]
    for date, seconds in zip(dates, earlier):
        clock["CLOCK_SHIFT"] = str(int(now - time.time()))
        output = volume.run("vstat", "--json", "-c1", "-d", date, volume.path, env=clock).stdout
        assert columns(json_lines(output), "path") == [(f"{seconds}",)]
    for date in ("61:00", "13:32:0:0:0", "1:2:3:4:5:6:7", "1::2"):
        assert "not a date" in volume.run("vstat", "-d", date, volume.path, status=2).stderr


def test_tt_parts_what_came_before_from_what_comes_after(volume, mnt):
    (mnt / "f").write_text("before")
    label, epoch = volume.run("tt").stdout.split()
    (mnt / "f").write_text("after")
    assert (label, read(at(mnt / "f", epoch))) == ("Epoch:", "before")


def test_e2d_prints_the_local_date(new_volume):
    volume = new_volume()
    for typed in ("1797824484", "1797824484.25"):
        printed = volume.run("e2d", typed, env={"TZ": "EAST-1"}).stdout
        assert printed == "2026-12-21 04:41:24+01:00\n"
    for typed in ("", "soon", "1.", "9" * 30):
        assert volume.run("e2d", typed, status=2).stdout == ""
