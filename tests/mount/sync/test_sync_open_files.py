"""Files that a program has open for writing while other machines' changes arrive."""

import os
import shutil
import sqlite3

import pytest

import harness
from harness import listing
from machines import Fleet, converge


@pytest.fixture
def pair(scratch):
    with Fleet(scratch) as fleet:
        yield fleet.found("a", files={"dir/log": "base "}), fleet.join("b")


def appending(machine):
    return harness.opened(machine.path / "dir/log", os.O_WRONLY | os.O_APPEND)


def sides(machine, path):
    return {name: machine.read(f"{path}/{name}") for name in listing(machine.path / path)}


def test_a_removal_does_not_take_a_file_from_its_writer(pair):
    a, b = pair
    with appending(b) as fd:
        shutil.rmtree(a.path / "dir")
        converge(a, b)
        os.write(fd, b"later")
    converge(a, b)
    assert a.read("dir/log") == "base later"


def test_a_reader_holds_nothing(pair):
    a, b = pair
    with harness.opened(b.path / "dir/log", os.O_RDONLY) as fd:
        shutil.rmtree(a.path / "dir")
        converge(a, b)
        assert (listing(b.path), os.read(fd, 10)) == ([], b"base ")


def test_a_replacement_stands_beside_the_writers_file(pair):
    a, b = pair
    with appending(b) as fd:
        a.write("new", "saved by rename")
        os.rename(a.path / "new", a.path / "dir/log")
        converge(a, b)
        os.write(fd, b"later")
    converge(a, b)
    assert sides(a, "dir/log") == {"a": "saved by rename", "b": "base later"}


def test_each_writer_stays_on_its_own_side_of_a_conflict(pair):
    a, b = pair
    with appending(a) as of_a, appending(b) as of_b:
        for _ in range(3):
            os.write(of_a, b"a")
            os.write(of_b, b"b")
            for machine in (a, b, a, b):
                machine.sync()
    converge(a, b)
    assert sides(a, "dir/log") == {"a": "base aaa", "b": "base bbb"}


def connect(path):
    database = sqlite3.connect(path, isolation_level=None)
    database.execute("pragma journal_mode = wal")
    database.execute("create table if not exists t (v)")
    return database


def insert(database, value):
    database.execute("insert into t values (?)", [value])


def rows_of_sides(machine):
    found = {}
    for side in (machine.path / "db").iterdir():
        database = sqlite3.connect(side / "db" if side.is_dir() else side)
        assert database.execute("pragma integrity_check").fetchall() == [("ok",)]
        found[side.name] = "".join(value for value, in database.execute("select v from t"))
        database.close()
    return found


def test_a_database_that_was_left_open_is_not_mixed(pair):
    a, b = pair
    left_open = connect(b.path / "db")
    insert(left_open, "0")
    b.sync(), a.sync()
    used = connect(a.path / "db")
    insert(used, "a")
    used.close()
    a.sync(), b.sync()
    insert(left_open, "b")
    left_open.close()
    converge(a, b)
    assert rows_of_sides(a) == {"a": "0a", "b": "0b"}


def test_a_database_that_is_open_on_both_machines_is_not_mixed(pair):
    a, b = pair
    connect(a.path / "db").close()
    converge(a, b)
    of_a, of_b = connect(a.path / "db"), connect(b.path / "db")
    for _ in range(3):
        insert(of_a, "a")
        insert(of_b, "b")
        for machine in (a, b, a, b):
            machine.sync()
    of_a.close(), of_b.close()
    converge(a, b)
    assert rows_of_sides(a) == {"a": "aaa", "b": "bbb"}
