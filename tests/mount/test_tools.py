"""Programs that ask much of a file system work unchanged."""

import os
from concurrent.futures import ThreadPoolExecutor

import trees
from harness import ALICE, BOB, MIB, at, listing, noise, populate, read, run
from projects import PROGRAM, git


def test_git_clones_collects_and_checks(volume, mnt):
    origin, clone = mnt / "origin", mnt / "clone"
    git(mnt, "init", "origin")
    for number in range(3):
        populate(origin, {f"dir{n % 4}/file{n}": noise(3000, n + number) for n in range(30)})
        git(origin, "add", ".")
        git(origin, "commit", "-m", f"Edit {number}")
    git(mnt, "clone", "origin", "clone")
    git(clone, "gc", "--prune=now")
    volume.remount()
    git(clone, "fsck", "--full", "--strict")
    assert git(clone, "log", "--format=%s") == "Edit 2\nEdit 1\nEdit 0\n"
    assert git(clone, "status", "--porcelain") == ""
    run("diff", "-r", "--exclude=.git", origin, clone)


def test_sqlite_in_wal_mode_serves_several_processes(volume, mnt):
    def sql(script):
        return run("sqlite3", "-bail", "-cmd", ".timeout 50000", mnt / "db", input=script).stdout

    transaction = ("begin immediate; update total set n = n + 1;"
                   "insert into rows select n, randomblob(3000) from total; commit;\n")
    assert sql("pragma journal_mode = wal; create table total (n); insert into total values (0);"
               "create table rows (n unique, filler);") == "wal\n"
    script = "pragma wal_autocheckpoint = 20;\n" + transaction * 40
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(sql, [script] * 4))
    volume.remount()
    assert sql("pragma integrity_check; select count(*), max(n) from rows;") == "ok\n160|160\n"


def test_make_builds_in_parallel_and_rebuilds_only_what_changed(volume, mnt):
    populate(mnt, PROGRAM)
    run("make", "-j4", cwd=mnt)
    assert run(mnt / "sum").stdout == "6\n"
    volume.remount()
    run("make", "--question", cwd=mnt)
    (mnt / "two.c").write_text("int two(void) { return 20; }\n")
    commands = run("make", "-j4", "--no-print-directory", cwd=mnt).stdout.splitlines()
    assert commands == ["cc -c two.c", "cc -o sum main.o one.o two.o three.o"]
    assert run(mnt / "sum").stdout == "24\n"


def test_rsync_makes_an_exact_copy_and_keeps_it_so(volume, mnt, scratch):
    def rsync():
        return run("rsync", "-aHAXSi", "--delete", "--modify-window=-1",
                   f"{source}/", mnt / "copy").stdout

    source = scratch / "source"
    populate(source, {"dir/large": noise(MIB), "dir/empty": "", "holes": bytes(MIB) + b"end"})
    os.link(source / "holes", source / "dir/link")
    os.symlink("dir/large", source / "symlink")
    os.mkfifo(source / "fifo")
    os.chown(source / "dir", ALICE, BOB)
    os.setxattr(source / "holes", "user.note", b"kept")
    run("setfacl", "-m", f"u:{BOB}:rx,d:u:{BOB}:r", source / "dir")
    rsync()
    trees.assert_copy(mnt / "copy", source)
    volume.remount()
    assert rsync() == ""
    (source / "dir/empty").unlink()
    (source / "dir/large").write_text("small")
    rsync()
    trees.assert_copy(mnt / "copy", source)


def test_each_save_in_vim_is_one_version(mnt):
    (mnt / "notes").write_text("one\n")
    for backup_by_copy, word in [("yes", "two"), ("no", "three")]:
        run("vim", "-es", "-N", "-u", "NONE", "-i", "NONE",
            "-c", f"set writebackup backupskip= backupcopy={backup_by_copy}",
            "-c", f"s/.*/{word}/", "-c", "wq", "notes", cwd=mnt)
    assert listing(mnt) == ["notes"]
    assert read(mnt / "notes") == "three\n"
    assert [read(at(mnt / "notes", back)) for back in ("~1", "~2")] == ["two\n", "one\n"]
