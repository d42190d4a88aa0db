"""What the model does to both sides. Their results, or their errnos, must be equal."""

import contextlib
import errno
import mmap
import os
import stat
from typing import Callable, NamedTuple

import linux
import trees
from harness import ALICE, listing, opened


class Operation(NamedTuple):
    apply: Callable  # (side, *arguments) -> result
    choose: Callable  # (choices) -> arguments


OPERATIONS = {}  # {operation: weight}


def operation(weight, choose):
    def register(apply):
        OPERATIONS[Operation(apply, choose)] = weight
        return apply
    return register


class Side:
    """One of the two trees, with the handles that stay open between operations."""

    def __init__(self, root):
        self.root = root
        self.handles = {}

    def __truediv__(self, path):
        return self.root / path

    def open(self, path, flags, mode=0o644):
        if os.path.lexists(self / path):
            kind = stat.S_IFMT(os.lstat(self / path).st_mode)
            if kind not in (stat.S_IFREG, stat.S_IFDIR, stat.S_IFLNK):
                raise OSError(errno.ENXIO, "the model never opens special files")
        return os.open(self / path, flags | os.O_NOFOLLOW, mode)

    @contextlib.contextmanager
    def opened(self, path, flags, mode=0o644):
        fd = self.open(path, flags, mode)
        try:
            yield fd
        finally:
            os.close(fd)

    def handle(self, number):
        if number not in self.handles:
            raise OSError(errno.EBADF, "not open")
        return self.handles[number]

    def close_handles(self):
        while self.handles:
            with contextlib.suppress(OSError):  # the daemon may have been killed
                os.close(self.handles.popitem()[1])


# Names

@operation(12, lambda c: (c.name(), c.choice([0, os.O_EXCL, os.O_TRUNC]), c.mode(), c.data()))
def create(side, path, flags, mode, data):
    with side.opened(path, os.O_WRONLY | os.O_CREAT | flags, mode) as fd:
        return os.write(fd, bytes(data))


@operation(5, lambda c: (c.name(), c.mode()))
def mkdir(side, path, mode):
    os.mkdir(side / path, mode)


@operation(2, lambda c: (c.target(), c.name()))
def symlink(side, target, path):
    os.symlink(target, side / path)


# These major numbers are set aside for local use, so no driver answers to them.
@operation(2, lambda c: (c.name(), c.choice([stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR,
                                             stat.S_IFBLK, stat.S_IFREG]),
                         c.mode(), c.randint(60, 63), c.getrandbits(20)))
def mknod(side, path, kind, mode, major, minor):
    os.mknod(side / path, kind | mode, os.makedev(major, minor))


@operation(4, lambda c: (c.anything(), c.name()))
def link(side, source, path):
    os.link(side / source, side / path, follow_symlinks=False)


@operation(10, lambda c: (c.anything(), c.choice([c.name, c.name, c.anything])(),
                          c.choice([0, 0, linux.RENAME_NOREPLACE, linux.RENAME_EXCHANGE])))
def rename(side, source, target, flags):
    linux.rename(side / source, side / target, flags)


@operation(3, lambda c: (c.file(), c.data()))
def save_by_rename(side, path, data):
    temporary = os.path.join(os.path.dirname(path), "temporary")
    create(side, temporary, os.O_TRUNC, 0o644, data)
    os.rename(side / temporary, side / path)


@operation(9, lambda c: (c.anything(),))
def unlink(side, path):
    os.unlink(side / path)


@operation(3, lambda c: (c.directory(),))
def rmdir(side, path):
    os.rmdir(side / path)


@operation(0.5, lambda c: (c.directory(),))
def remove_tree(side, path):
    if not stat.S_ISDIR(os.lstat(side / path).st_mode):
        return unlink(side, path)
    for name in sorted(os.listdir(side / path)):
        remove_tree(side, f"{path}/{name}")
    return rmdir(side, path)


# Content

@operation(14, lambda c: (c.file(), c.offset(), c.data()))
def write(side, path, offset, data):
    with side.opened(path, os.O_WRONLY) as fd:
        return os.pwrite(fd, bytes(data), offset)


@operation(4, lambda c: (c.file(), c.data()))
def append(side, path, data):
    with side.opened(path, os.O_WRONLY | os.O_APPEND) as fd:
        return os.write(fd, bytes(data))


@operation(4, lambda c: (c.file(), c.choice([0, os.O_TRUNC]), c.offset(), c.randbytes(2)))
def rewrite(side, path, flags, offset, edit):
    """Writes back what the file holds, with a small edit if `offset` falls within it."""
    with side.opened(path, os.O_RDONLY) as fd:
        content = bytearray(os.read(fd, os.fstat(fd).st_size))
    if offset < len(content):
        content[offset:offset + len(edit)] = edit
    with side.opened(path, os.O_WRONLY | flags) as fd:
        return os.write(fd, content)


@operation(6, lambda c: (c.file(), c.offset()))
def truncate(side, path, size):
    os.truncate(side / path, size)


@operation(5, lambda c: (c.file(), c.choice([0, linux.KEEP_SIZE, linux.ZERO_RANGE,
                                             linux.ZERO_RANGE | linux.KEEP_SIZE,
                                             linux.PUNCH_HOLE | linux.KEEP_SIZE]),
                         c.offset(), c.length()))
def allocate(side, path, flags, offset, length):
    with side.opened(path, os.O_WRONLY) as fd:
        linux.fallocate(fd, flags, offset, length)


@operation(5, lambda c: (c.file(), c.offset(), c.file(), c.offset(), c.length()))
def copy(side, source, source_offset, target, target_offset, length):
    with side.opened(source, os.O_RDONLY) as reader, side.opened(target, os.O_WRONLY) as writer:
        size = os.fstat(reader).st_size if (side / source).is_file() else 0
        start = source_offset % (size + 1)
        return linux.copy_range(reader, writer, min(length, size - start), start, target_offset)


@operation(3, lambda c: (c.file(), c.offset(), c.data()))
def write_mapped(side, path, offset, data):
    with side.opened(path, os.O_RDWR) as fd:
        if os.fstat(fd).st_size < offset + data.length:
            os.ftruncate(fd, offset + data.length)
        with mmap.mmap(fd, 0) as mapping:
            mapping[offset:offset + data.length] = bytes(data)
            mapping.flush()


# Attributes

@operation(4, lambda c: (c.anything(), c.mode()))
def chmod(side, path, mode):
    os.chmod(side / path, mode)


@operation(3, lambda c: (c.anything(), c.owner(), c.owner()))
def chown(side, path, uid, gid):
    os.lchown(side / path, uid, gid)


@operation(3, lambda c: (c.anything(), c.time(), c.time()))
def utimes(side, path, atime, mtime):
    os.utime(side / path, ns=(atime, mtime), follow_symlinks=False)
    status = os.lstat(side / path)
    return status.st_atime_ns, status.st_mtime_ns


@operation(5, lambda c: (c.anything(), c.xattr(), c.randbytes(c.choice([0, 5, 200])),
                         c.choice([0, 0, os.XATTR_CREATE, os.XATTR_REPLACE])))
def setxattr(side, path, name, value, flags):
    os.setxattr(side / path, name, value, flags, follow_symlinks=False)


@operation(3, lambda c: (c.anything(), c.xattr()))
def removexattr(side, path, name):
    os.removexattr(side / path, name, follow_symlinks=False)


@operation(3, lambda c: (c.choice([c.anything, c.directory])(),
                         c.choice([linux.ACCESS_ACL, linux.DEFAULT_ACL]),
                         [c.randrange(8) for _ in range(5)], c.random() < 0.8))
def set_acl(side, path, name, permissions, extended):
    owner, group, other, alice, mask = permissions
    extension = {"users": {ALICE: alice}, "mask": mask} if extended else {}
    setxattr(side, path, name, linux.acl(owner, group, other, **extension), 0)


# Handles, which outlive renames and removals

@operation(4, lambda c: (c.handle(), c.file(), c.choice([0, 0, os.O_APPEND, os.O_TRUNC])))
def open_handle(side, number, path, flags):
    fd = side.open(path, os.O_RDWR | flags)
    if number in side.handles:
        close_handle(side, number)
    side.handles[number] = fd


@operation(1, lambda c: (c.handle(),))
def close_handle(side, number):
    os.close(side.handle(number))
    del side.handles[number]


@operation(8, lambda c: (c.handle(), c.offset(), c.data()))
def write_handle(side, number, offset, data):
    return os.pwrite(side.handle(number), bytes(data), offset)


@operation(2, lambda c: (c.handle(), c.offset()))
def truncate_handle(side, number, size):
    os.ftruncate(side.handle(number), size)


@operation(3, lambda c: (c.handle(), c.offset(), c.length()))
def read_handle(side, number, offset, length):
    fd = side.handle(number)
    os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)  # so that the daemon answers
    return os.fstat(fd).st_nlink, os.fstat(fd).st_size, os.pread(fd, length, offset)


# Looking

@operation(3, lambda c: (c.anything(),))
def describe(side, path):
    entry = trees.describe(side / path)
    return {key: entry[key] for key in entry.keys() - {"inode", *trees.TIMES}}


@operation(2, lambda c: (c.directory(),))
def list_directory(side, path):
    return listing(side / path)


@operation(0.3, lambda c: ())
def sync(side):
    with opened(side.root, os.O_RDONLY) as fd:
        os.fsync(fd)
