"""kill -9 at one call after another, while reading in and while following."""

import itertools
import json
import os
import shutil

import pytest

import trees
from harness import MIB, NOBODY, noise, populate, read, run
from in_place import UNFOLLOWED, InPlace, capture, shell, with_open_fuse

BEFORE = """
mkdir -p a/b/c p q gone/deep becomes_file
for f in a/b/c/f p/1 q/2 gone/deep/f x y saved linked becomes_directory; do echo $f > $f; done
: > twin1; : > twin2; ln linked link2; ln -s x symlink
seq 3000 > patched; seq 3000 > shrunk; seq 100 > grown
"""

CHANGES = """
mv a/b/c c; mv a/b c/b; mv a c/b/a; mv c a; mv p t; mv q p; mv t q; mv x t; mv y x; mv t y
mv twin1 twin3; mv twin2 twin1; echo 3 >> twin3
rm -r gone becomes_file becomes_directory; echo file > becomes_file; mkdir becomes_directory
echo new > t; mv t saved; ln linked q/link3; echo more >> linked; rm link2; ln -sf y symlink
seq 7 3000 | dd of=patched bs=4096 seek=1 count=2 iflag=fullblock conv=notrunc
truncate -s 100 shrunk; seq 2000 >> grown; setfattr -n user.k -v v grown; chmod 4750 grown
mkdir -p new/deep; echo new > new/deep/f; ln new/deep/f new/g; chmod 555 new/deep
"""

# In CI, every few calls. The soak test leaves none out.
STRIDES = [9, pytest.param(1, marks=[pytest.mark.soak, pytest.mark.timeout(900)])]


def restore(volume, template):
    """Refills the same directory, which keeps its identity."""
    shell("/", f"find {volume.path} -mindepth 1 -delete; cp -aT {template} {volume.path}")


def kills(volume, stride, prepare):
    """Yields the number of each call at which a mount was killed."""
    for call in itertools.count(1, stride):
        prepare()
        result = volume.try_mount(kill=call)
        if result.returncode == 0:
            volume.crash()
            assert call > 10, "the calls are not being counted"
            return
        assert "died" in result.stderr
        print("killed at call", call)
        yield call


def vary(volume, call):
    if call % 2 == 0:
        shutil.rmtree(volume.store / "index", ignore_errors=True)


@pytest.mark.parametrize("stride", [5, STRIDES[1]])
def test_reading_in_resumes(directory, memory, faults, stride):
    template = memory / "template"
    populate(template, {"large": noise(9 * MIB), "d/medium": noise(3 * MIB, 1)})
    shell(template, BEFORE)
    tree = trees.capture(template)
    for call in kills(directory, stride, lambda: restore(directory, template)):
        vary(directory, call)
        ignore = (*UNFOLLOWED, *["mtime"] * (call <= 2))  # killed just after making .yore
        trees.assert_shows(directory.mount().path, tree, ignore)
        paths = [row["path"] for row in directory.log() if row["path"] in ("large", "x")]
        assert sorted(paths) == ["large", "x"]
        directory.unmount()
        directory.assert_plain_is(tree, ignore)


def test_reading_in_can_be_interrupted(directory, faults):
    populate(directory.path, {f"{number}": noise(3 * MIB, number) for number in range(6)})
    tree = trees.capture(directory.path)
    assert "interrupted" in directory.try_mount(term=20).stderr
    assert directory.logged_bytes() > 2 * MIB
    trees.assert_shows(directory.mount().path, tree, UNFOLLOWED)
    directory.unmount()
    assert directory.logged_bytes() < 19 * MIB


class Behind:
    """Makes a directory whose plain copy has yet to follow CHANGES."""

    def __init__(self, volume, before=BEFORE, changes=CHANGES):
        self.volume, self.before, self.changes = volume, before, changes

    def __call__(self):
        volume = self.volume
        shell("/", f"find {volume.path} -mindepth 1 -delete; chmod 755 {volume.path}")
        shell(volume.path, self.before, volume.user)
        volume.run("mount", volume.path)
        volume.run("unmount", volume.path)
        with volume.without_follower() as root:
            shell("/", f"cd {root}; {self.changes}", volume.user)
            self.moment = json.loads(volume.run("status", "--json", root).stdout)["moment"]


@pytest.mark.parametrize("stride", STRIDES)
def test_a_half_followed_copy_is_no_edit(directory, faults, stride):
    behind = Behind(directory)
    for call in kills(directory, stride, behind):
        vary(directory, call)
        if call % 4 == 1 and directory.try_mount(kill=1 + call // 3).returncode == 0:
            directory.crash()  # the recovery had fewer calls than that
        assert directory.mount().moment() == behind.moment
        assert directory.warnings() == []
        directory.unmount_and_compare()


def test_a_crash_amid_many_new_files_is_no_edit(directory, faults):
    behind = Behind(directory, "echo old > old", """
        mkdir new; ln old new/old; cd new; for i in $(seq 100); do echo $i > $i; done
        ln 1 ../one; ln 2 two; truncate -s 1M 3; chmod 4750 4; seq 900000 > 5; ln -s 6 six""")
    for call in kills(directory, 97, behind):
        vary(directory, call)
        assert directory.mount().moment() == behind.moment
        assert directory.warnings() == []
        directory.unmount_and_compare()


def test_staging_beside_a_store_that_is_elsewhere_is_no_edit(new_directory, faults):
    volume = new_directory(external=True)
    populate(volume.path, {"d/f": "one"})
    volume.mount().unmount()
    for call in itertools.count(1):
        with volume.without_follower() as root:
            populate(root, {f"d/{call}": "new"})
            changed = os.stat(root).st_mtime_ns
        survived = volume.try_mount(kill=call).returncode == 0
        if not survived:
            volume.mount()
        assert os.stat(volume.path).st_mtime_ns == changed
        volume.unmount()
        assert not (volume.path / ".yore").exists()
        if survived:
            break


@pytest.mark.parametrize("stride", [37, STRIDES[1]])
def test_edits_after_the_crash_are_kept(directory, faults, stride):
    for _ in kills(directory, stride, Behind(directory)):
        edits = {name: f"edited {name}" for name in ("patched", "saved", "grown", "untouched")}
        populate(directory.path, edits)
        directory.mount()
        assert {name: read(directory.path / name) for name in edits} == edits
        assert directory.contents("saved")[1] == "new\n"
        directory.unmount_and_compare()


@pytest.mark.parametrize("stride", [37, STRIDES[1]])
def test_a_half_followed_copy_can_be_copied(directory, memory, faults, stride):
    behind = Behind(directory)
    for call in kills(directory, stride, behind):
        with InPlace(memory / f"copy{call}") as copy:
            run("cp", "-aT", directory.path, copy.path)
            assert copy.mount().moment() == behind.moment
            copy.unmount_and_compare()


@pytest.mark.parametrize("stride", STRIDES)
def test_a_mode_that_was_lifted_is_put_back(memory, faults, stride):
    def scenario():
        with InPlace(memory / "volume", user=NOBODY) as volume:
            behind = Behind(volume,
                            "mkdir -p a/b; echo 1 > a/b/f; echo 2 > g; chmod 0 g a/b/f a/b a",
                            "chmod 700 a a/b a/b/f; echo 2 >> a/b/f; chmod 0 a/b/f a/b a")
            for call in kills(volume, stride, behind):
                vary(volume, call)
                assert volume.mount().moment() == behind.moment
                volume.unmount()
                modes = {name: entry["mode"] for name, entry in capture(volume.path).items()}
                assert modes == {".": 0o755, "a": 0, "a/b": 0, "a/b/f": 0, "g": 0}
                assert read(volume.path / "a/b/f") == "1\n2\n"

    with_open_fuse(memory, scenario)
