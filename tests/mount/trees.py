"""Everything that can be seen of a directory tree, as {relative path: {property: value}}."""

import hashlib
import os
import stat

import linux

TIMES = ("atime", "mtime", "ctime")


def describe(path):
    """The properties of one name. It opens nothing but regular files."""
    status = os.lstat(path)
    names = set(os.listxattr(path, follow_symlinks=False)) - {"security.selinux"}
    entry = {
        "kind": stat.filemode(status.st_mode)[0],
        "mode": status.st_mode & 0o7777,
        "owner": (status.st_uid, status.st_gid),
        "links": status.st_nlink,
        "inode": status.st_ino,
        "device": (os.major(status.st_rdev), os.minor(status.st_rdev)),
        "xattrs": {name: os.getxattr(path, name, follow_symlinks=False) for name in names},
        "atime": status.st_atime_ns,
        "mtime": status.st_mtime_ns,
        "ctime": status.st_ctime_ns,
    }
    if entry["kind"] != "d":  # a directory's size is each file system's own affair
        entry["size"] = status.st_size
    if entry["kind"] == "l":
        entry["target"] = os.readlink(path)
    if entry["kind"] == "-":
        with open(path, "rb") as file:
            entry["content"] = hashlib.file_digest(file, "sha1").hexdigest()
    return entry


def capture(root):
    """Describes `root`, as ".", and all below it. Hard links have the same "first_name"."""
    tree, first_names = {}, {}

    def visit(name):
        assert name not in tree, f"{name!r} is listed twice"
        path = os.path.join(root, name)
        entry = tree[name] = describe(path)
        entry["first_name"] = first_names.setdefault(entry["inode"], name)
        if entry["kind"] == "d":
            for child in sorted(os.listdir(path)):
                visit(child if name == "." else f"{name}/{child}")

    visit(".")
    return tree


def as_past(tree):
    """How a tree looks once it is history: it grants no privileges, and has other inodes."""
    past = {}
    for name, entry in tree.items():
        past[name] = {key: value for key, value in entry.items() if key != "inode"}
        past[name]["xattrs"] = {key: value for key, value in entry["xattrs"].items()
                                if key != linux.CAPABILITY}
        if entry["kind"] != "d":
            past[name]["mode"] &= ~(stat.S_ISUID | stat.S_ISGID)
    return past


def differences(actual, expected, ignore=()):
    """One sentence for each way in which `actual` is not as expected."""
    found = [f"{name!r} is missing" for name in expected if name not in actual]
    found += [f"{name!r} should not exist" for name in actual if name not in expected]
    for name in sorted(actual.keys() & expected.keys()):
        found += [f"{name!r}: {key} is {actual[name].get(key)!r}, not {value!r}"
                  for key, value in expected[name].items()
                  if key not in ignore and actual[name].get(key) != value]
    return found


def assert_shows(root, expected, ignore=()):
    found = differences(capture(root), expected, ignore)
    if found:
        raise AssertionError("\n".join([f"{len(found)} differences in {root}:", *found[:20]]))


def assert_copy(copy, original):
    """Checks all that `cp -a` preserves."""
    assert_shows(copy, capture(original), ignore=("inode", "atime", "ctime"))
