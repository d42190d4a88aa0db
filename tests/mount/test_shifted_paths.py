"""Which file a path with a moment in it names."""

import os

import pytest

import linux
import trees
from harness import at, listing, opened, outcome, populate, read, run


@pytest.fixture
def moments(volume, mnt):
    """Two moments at which a/b/f held "one" and "two". It now holds "three"."""
    found = []
    for text in ("one", "two", "three"):
        populate(mnt, {"a/b/f": text})
        found.append(volume.moment())
    return found[:2]


def test_a_moment_may_stand_at_any_depth(mnt, moments):
    forms = ["a/b/f@{}", "a/b@{}/f", "a@{}/b/f", ".@{}/a/b/f", "a/.@{}/b/f", ".yore/at/{}/a/b/f"]
    for moment, text in zip(moments, ["one", "two"]):
        assert [read(mnt / form.format(moment)) for form in forms] == [text] * len(forms)


def test_a_later_suffix_overrides_an_earlier_one(mnt, moments):
    first, second = moments
    assert read(mnt / f"a@{first}/b@{second}/f") == "two"
    assert read(mnt / f"a@{second}/b@{first}/f") == "one"
    assert read(mnt / f".yore/at/{first}/a/.@{second}/b/f") == "two"
    assert read(mnt / f"a@{second}/b@{first}/f@now") == "three"


def test_a_shifted_directory_can_be_the_working_directory(mnt, moments):
    result = run("sh", "-c", "cat f ../b/f; pwd -P", cwd=mnt / f"a@{moments[0]}/b")
    assert result.stdout == f"oneone{mnt}/a@{moments[0]}/b\n"


def test_a_symlink_to_a_shifted_path_works_from_anywhere(mnt, scratch, moments):
    os.symlink(mnt / f"a@{moments[0]}", scratch / "outside")
    os.symlink(f"a/b/f@{moments[1]}", mnt / "inside")
    assert (read(scratch / "outside/b/f"), read(mnt / "inside")) == ("one", "two")


def test_a_relative_symlink_in_the_past_stays_in_the_past(volume, mnt):
    populate(mnt, {"dir/f": "old"})
    os.symlink("f", mnt / "dir/link")
    moment = volume.moment()
    populate(mnt, {"dir/f": "new"})
    assert read(mnt / f"dir@{moment}/link") == "old"


def test_an_open_old_version_holds_still(mnt, moments):
    with opened(mnt / "a/b/f@~1", os.O_RDONLY) as fd:
        populate(mnt, {"a/b/f": "four"})
        assert read(mnt / "a/b/f@~1") == "three"
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        assert os.read(fd, 100) == b"two"


def test_a_moment_at_which_the_file_did_not_exist_names_nothing(volume, mnt):
    before = volume.moment()
    (mnt / "f").write_text("one")
    (mnt / "f").unlink()
    between = volume.moment()
    (mnt / "f").write_text("two")
    assert [read(at(mnt / "f", moment)) for moment in (before, between)] == ["ENOENT"] * 2
    assert listing(volume.at(between)) == []


def test_a_change_number_names_nothing_until_it_is_reached(volume, mnt):
    (mnt / "f").write_text("text")
    following = f"r{int(volume.moment()[1:]) + 1}"
    paths = [at(mnt / "f", following), mnt / f".yore/at/{following}/f"]
    assert [read(path) for path in paths] == ["ENOENT"] * 2
    (mnt / "dir").mkdir()
    assert [read(path) for path in paths] == ["text"] * 2


def test_history_follows_the_path_across_a_save_by_rename(volume, mnt):
    populate(mnt, {"f": "old", "f.tmp": "new"})
    moment = volume.moment()
    os.rename(mnt / "f.tmp", mnt / "f")
    assert read(at(mnt / "f", moment)) == "old"


def test_history_follows_the_path_across_parents_that_were_made_again(mnt, moments):
    run("rm", "-r", mnt / "a")
    (mnt / "a/b").mkdir(parents=True)
    assert read(at(mnt / "a/b/f", moments[0])) == "one"
    assert listing(at(mnt / "a/b", moments[0])) == ["f"]


def test_a_path_that_held_nothing_shows_the_file_under_its_earlier_name(mnt, moments):
    os.rename(mnt / "a/b/f", mnt / "moved")
    os.rename(mnt / "a", mnt / "z")
    assert read(at(mnt / "moved", moments[0])) == "one"
    assert read(at(mnt / "z", moments[0]) / "b/f") == "one"
    assert read(mnt / f".@{moments[0]}/moved") == "ENOENT"


def test_history_is_never_listed(mnt, moments):
    assert read(mnt / f"a@{moments[0]}/b/f") == "one"
    assert read(mnt / f".yore/at/{moments[0]}/a/b/f") == "one"
    assert run("find", cwd=mnt).stdout.split() == [".", "./a", "./a/b", "./a/b/f"]
    assert listing(mnt / f".@{moments[0]}") == ["a"]
    run("rm", "-r", mnt / "a")
    assert listing(mnt) == []


def test_only_the_root_has_a_dot_yore(mnt, moments):
    assert read(mnt / f"a/.yore/at/{moments[0]}/b/f") == "ENOENT"
    assert listing(mnt / ".yore/at/nonsense") == "ENOENT"


@pytest.mark.parametrize("root", [".@{}", ".yore/at/{}"])
def test_the_past_is_read_only(volume, mnt, root):
    populate(mnt, {"f": "text", "g": ""})
    (mnt / "dir").mkdir()
    os.setxattr(mnt / "f", "user.a", b"")
    moment, tree = volume.moment(), trees.capture(mnt)
    past = mnt / root.format(moment)
    attempts = {
        "write": (os.open, past / "f", os.O_WRONLY),
        "update": (os.open, at(mnt / "f", moment), os.O_RDWR),
        "open to truncate": (os.open, past / "f", os.O_RDONLY | os.O_TRUNC),
        "redirect": (os.open, at(mnt / "f", moment), os.O_WRONLY | os.O_CREAT | os.O_TRUNC),
        "create": (os.open, past / "new", os.O_WRONLY | os.O_CREAT),
        "truncate": (os.truncate, past / "f", 0),
        "chmod": (os.chmod, past / "f", 0o600),
        "chown": (os.chown, past / "dir", 1, 1),
        "utimes": (os.utime, past / "f", (1, 1)),
        "setxattr": (os.setxattr, past / "f", "user.b", b""),
        "removexattr": (os.removexattr, past / "f", "user.a"),
        "mkdir": (os.mkdir, past / "new"),
        "mknod": (os.mkfifo, past / "new"),
        "symlink": (os.symlink, "f", past / "new"),
        "link": (os.link, mnt / "f", past / "new"),
        "unlink": (os.unlink, past / "f"),
        "unlink by suffix": (os.unlink, at(mnt / "f", moment)),
        "rmdir": (os.rmdir, past / "dir"),
        "rmdir by suffix": (os.rmdir, at(mnt / "dir", moment)),
        "rename within": (os.rename, past / "f", past / "new"),
        "rename out": (os.rename, past / "f", mnt / "new"),
        "rename by suffix": (os.rename, at(mnt / "f", moment), mnt / "new"),
        "rename in": (os.rename, mnt / "f", past / "new"),
        "exchange": (linux.rename, mnt / "g", at(mnt / "f", moment), linux.RENAME_EXCHANGE),
    }
    assert {name: outcome(*call) for name, call in attempts.items()} == dict.fromkeys(
        attempts, "EROFS")
    assert volume.moment() == moment
    trees.assert_shows(past, trees.as_past(tree))
