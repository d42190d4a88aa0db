"""System calls and kernel formats that Python's library lacks."""

import ctypes
import os
import struct

RENAME_NOREPLACE, RENAME_EXCHANGE = 1, 2
KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE = 0x01, 0x02, 0x10
ACCESS_ACL, DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"
CAPABILITY = "security.capability"
CAP_NET_RAW = struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0)

_AT_FDCWD = -100
_CLONE_NEWNS = 0x20000
_MS_REC, _MS_PRIVATE = 1 << 14, 1 << 18
_MNT_DETACH = 2
_MAX_HANDLE_SIZE = 128

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def rename(source, target, flags):
    _checked(_libc.renameat2(_AT_FDCWD, os.fsencode(source), _AT_FDCWD, os.fsencode(target), flags))


def fallocate(fd, flags, offset, length):
    _checked(_libc.fallocate64(fd, flags, ctypes.c_int64(offset), ctypes.c_int64(length)))


def copy_range(source, target, length, source_offset=0, target_offset=0):
    """copy_file_range until `length` bytes are copied or the source ends. Returns the count."""
    done = 0
    while count := os.copy_file_range(source, target, length - done,
                                      source_offset + done, target_offset + done):
        done += count
    return done


def file_handle(path):
    """What an NFS server would hand to its clients."""
    handle = ctypes.create_string_buffer(struct.pack("I", _MAX_HANDLE_SIZE), 8 + _MAX_HANDLE_SIZE)
    _checked(_libc.name_to_handle_at(_AT_FDCWD, os.fsencode(path), handle,
                                     ctypes.byref(ctypes.c_int()), 0))
    return handle.raw


def open_by_handle(mount_fd, handle):
    return _checked(_libc.open_by_handle_at(mount_fd, handle, os.O_RDONLY))


def unshare_mounts():
    _checked(_libc.unshare(_CLONE_NEWNS))
    _checked(_libc.mount(None, b"/", None, ctypes.c_ulong(_MS_REC | _MS_PRIVATE), None))


def detach(mountpoint):
    _checked(_libc.umount2(os.fsencode(mountpoint), _MNT_DETACH))


def acl(owner, group, other, users=None, mask=None):
    """An ACL as an attribute value. Permissions are 0 to 7, and `users` is {uid: permissions}."""
    no_id = 0xFFFFFFFF
    entries = [(0x01, owner, no_id)]
    entries += [(0x02, allowed, uid) for uid, allowed in sorted((users or {}).items())]
    entries += [(0x04, group, no_id)]
    entries += [] if mask is None else [(0x10, mask, no_id)]
    entries += [(0x20, other, no_id)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)
