"""`yore check` as its user meets it: what it takes, what it names and who may run it."""

import concurrent.futures
import os
import threading

from harness import ALICE, KIB, NOBODY, noise, populate, read, run
from wounds import assert_sound, check, fingerprint, spoil, told


def test_a_sound_volume_by_each_of_its_names(in_place):
    populate(in_place.path, {"dir/f": "text"})
    for path in (in_place.path, in_place.path / "dir/f"):
        assert in_place.run("check", path).stdout.endswith("no damage.\n")
    assert in_place.run("check", cwd=in_place.path / "dir").stdout.startswith("Checked ")
    in_place.unmount()
    before = fingerprint(in_place.path)
    for path in (in_place.path, in_place.store):
        assert check(in_place, "--repair", path=path) == []
    assert fingerprint(in_place.path) == before


def test_a_store_that_is_mounted_is_checked_by_its_daemon(volume, mnt):
    populate(mnt, {"f": noise(KIB)})
    spoil(volume, noise(KIB))
    assert ("content", "damaged", "f") in told(check(volume, path=volume.store, status=1))


def test_what_is_no_volume_is_refused(scratch):
    populate(scratch, {"ordinary/file": "text"})
    for path, cause in (("ordinary", "not a yore store"), ("absent", "No such file"),
                        ("ordinary/file", "Not a directory")):
        assert cause in run("yore", "check", "--repair", scratch / path, status=1).stderr
    assert os.listdir(scratch / "ordinary") == ["file"]


def test_a_killed_daemon_leaves_no_damage_and_a_check_leaves_no_files(volume, mnt, scratch):
    populate(mnt, {f"file{n}": noise(KIB, n) for n in range(20)})
    volume.kill()
    with open(volume.store_files("log")[-1], "ab") as segment:
        segment.write(b"a torn tail")
    (scratch / "tmp").mkdir()
    before = fingerprint(volume.store)
    assert check(volume, env={"TMPDIR": str(scratch / "tmp")}) == []
    assert fingerprint(volume.store) == before
    assert os.listdir(scratch / "tmp") == []


def test_paths_and_versions_are_named_as_past_or_present(volume, mnt):
    old, now, gone = noise(KIB, 1), noise(KIB, 2), noise(KIB, 3)
    populate(mnt, {"dir/past": old})
    first = volume.moment()
    with open(mnt / "dir/past", "ab") as file:
        file.write(b"a second version")
    last = volume.moment()
    populate(mnt, {"dir/past": "sound", "now\n\033[31m": now, "removed": gone, "fine": "text"})
    existed = volume.moment()
    os.unlink(mnt / "removed")
    volume.run("clone", "twin", mnt)
    for content in (old, now, gone):
        spoil(volume, content)

    rows = {(row.get("clone"), row["path"]): row
            for row in check(volume, status=1) if "path" in row}
    assert {key: (row["count"], row["present"]) for key, row in rows.items()} == {
        (None, "dir/past"): (2, False), (None, "removed"): (1, False),
        (None, "now\n\033[31m"): (1, True), ("twin", "now\n\033[31m"): (1, True)}
    assert (rows[None, "dir/past"]["first"], rows[None, "dir/past"]["last"]) == (first, last)
    for moment in (rows[None, "removed"]["last"], existed):
        assert read(mnt / f"removed@{moment}") == "EIO"

    result = volume.run("check", mnt, status=1)
    assert "\033" not in result.stdout and "--repair" in result.stderr
    [line] = [line for line in result.stdout.splitlines() if "dir/past" in line]
    assert line.split()[:5] == ["damaged", "past", "dir/past", "2", "versions"]


def test_a_loss_of_the_past_is_set_aside_and_then_known(volume, mnt):
    old, other = noise(KIB, 1), noise(KIB, 2)
    for content in (old, other, "sound"):
        populate(mnt, {"f": content})
    spoil(volume, old)
    assert read(mnt / "f@~2") == "EIO" and volume.status()["problems"]
    before = fingerprint(volume.store / "log")
    assert "a repair would" in volume.run("check", "--repair", "--dry-run", mnt, status=1).stdout
    assert fingerprint(volume.store / "log") == before

    [segment] = volume.store_files("log")
    assert told(check(volume, "--repair", status=1)) == {("blocks", "lost", "log"),
                                                         ("content", "lost", "f")}
    assert [path.read_bytes() for path in volume.store_files("damaged")] == [segment.read_bytes()]
    assert told(check(volume)) == {("blocks", "known", "log"), ("content", "known", "f")}
    status = volume.status()
    assert (status["problems"], status["known_losses"], status["set_aside"]) == ([], 2, True)
    spoil(volume, other)
    assert ("blocks", "damaged", "log") in told(check(volume, status=1))


def test_only_the_owner_may_check(volume, mnt):
    assert "owner" in volume.run("check", mnt, user=ALICE, status=1).stderr
    volume.unmount()
    volume.store.chmod(0o755)
    assert "owner" in volume.run("check", volume.store, user=ALICE, status=1).stderr


def test_root_leaves_no_file_of_its_own_in_a_users_store(volume):
    volume.unmount()
    (volume.store / "format").unlink()
    volume.drop_index()
    run("chown", "-R", f"{NOBODY}:{NOBODY}", volume.store)
    check(volume, "--repair")
    assert {path.stat().st_uid for path in volume.store.rglob("*")} == {NOBODY}
    assert check(volume, user=NOBODY) == []


def test_a_read_only_mount_is_checked_but_not_repaired(volume):
    volume.remount("-o", "ro")
    assert check(volume) == []
    assert "read-only" in volume.run("check", "--repair", volume.path, status=1).stderr


def test_a_store_on_a_read_only_disk_can_be_checked(volume, mnt):
    populate(mnt, {"f": noise(KIB)})
    volume.unmount()
    spoil(volume, noise(KIB))
    run("mount", "--bind", "-o", "ro", volume.store, mnt)
    assert ("content", "damaged", "f") in told(check(volume, path=mnt, status=1))
    assert "Read-only" in volume.run("check", "--repair", mnt, status=1).stderr


def test_checks_and_repairs_beside_writers_find_nothing_and_lose_nothing(in_place):
    stop = threading.Event()

    def churn(folder):
        folder.mkdir()
        count = 0
        while not stop.wait(0.001):
            count += 1
            (folder / "new").write_text(str(count))
            os.rename(folder / "new", folder / f"file{count % 7}")
        return count

    with concurrent.futures.ThreadPoolExecutor() as pool:
        counts = [pool.submit(churn, in_place.path / name) for name in "ab"]
        try:
            for options in ([], ["--repair"], [], ["--repair"], []):
                assert check(in_place, *options) == []
                in_place.run("pack", in_place.path)
        finally:
            stop.set()
    in_place.remount()
    for name, count in zip("ab", (future.result() for future in counts)):
        assert read(in_place.path / name / f"file{count % 7}") == str(count)
    assert_sound(in_place)
