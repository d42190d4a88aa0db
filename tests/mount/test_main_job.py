"""Copy in a source tree, commit it, build it, edit it, remove it, and get every state back."""

import shutil
from pathlib import Path

import trees
from harness import at, listing, populate, run
from projects import PROGRAM, git


def test_every_state_of_a_project_comes_back(volume, mnt, scratch):
    source, project, states = scratch / "source", mnt / "project", []
    shutil.copytree(Path(__file__).parents[2] / "src/store", source / "src")
    populate(source, PROGRAM)
    (source / "latest").symlink_to("main.c")

    def remember():
        copy = scratch / f"state-{len(states)}"
        run("cp", "-a", project, copy)
        states.append((volume.moment(), copy))

    run("cp", "-a", source, project)
    trees.assert_copy(project, source)
    remember()
    git(project, "init")
    git(project, "add", ".")
    git(project, "commit", "-m", "Begin")
    remember()
    run("make", "-j4", cwd=project)
    remember()
    run("sed", "-i", "s/return 1/return 101/", project / "one.c")
    run("make", "-j4", cwd=project)
    remember()
    run("rm", "-rf", project)
    assert listing(mnt) == []

    for attempt in ("mounted", "remounted"):
        for moment, expected in states:
            old, recovered = at(project, moment), scratch / f"{attempt}-{moment}"
            run("diff", "-r", old, expected)
            run("cp", "-a", old, recovered)
            trees.assert_copy(recovered, expected)
        assert run("cat", at(project, states[0][0]) / "one.c").stdout == PROGRAM["one.c"]
        assert [run(at(project, moment) / "sum").stdout for moment, _ in states[2:]] == [
            "6\n", "106\n"]
        volume.remount()

    run("cp", "-a", at(project, states[-1][0]), project)
    trees.assert_copy(project, states[-1][1])
    git(project, "fsck", "--full")
    assert git(project, "diff", "--name-only") == "one.c\n"
