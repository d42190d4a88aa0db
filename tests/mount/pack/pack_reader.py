"""Reads packs by docs/format-packs.md alone, to hold the page and the code to each other."""

import bisect
import ctypes
import re
import struct
from types import SimpleNamespace as Fields

ZSTD = ctypes.CDLL("libzstd.so.1")
ZSTD.ZSTD_decompress.argtypes = [ctypes.c_char_p, ctypes.c_size_t] * 2
ZSTD.ZSTD_decompress.restype = ctypes.c_size_t
XXH3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
XXH3.argtypes = [ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64]
XXH3.restype = ctypes.c_uint64

WRAP = 1 << 64
OWN = WRAP - 1
LISTS = ["tables", "literals", "anchors", "filler", "parity"]
COLUMNS = ("SHAPE PLACE TIME_LOW TIME_MIDDLE TIME_HIGH ACTOR OFFSET LENGTH "
           "INO STATE SECONDS NANOSECONDS SHARED TEXT_SIZE TEXT").split()


class Bytes:
    def __init__(self, content):
        self.content, self.at = content, 0

    def take(self, size):
        self.at += size
        assert self.at <= len(self.content)
        return self.content[self.at - size:self.at]

    def u8(self):
        return self.take(1)[0]

    def u64(self):
        return int.from_bytes(self.take(8), "little")

    def varint(self):
        byte = self.u8()
        return byte if byte < 128 else byte - 128 + 128 * self.varint()

    def signed(self):
        value = self.varint()
        return -(value + 1) // 2 if value % 2 else value // 2

    def ended(self):
        return self.at == len(self.content)


class Zeroes(Fields):
    def __getattr__(self, name):
        return (0, 0) if name in ("atime", "mtime", "ctime") else 0


class Pack:
    def __init__(self, path, salt):
        self.path, self.salt, self.file = path, salt, path.read_bytes()
        header = self.file[:72]
        _, self.start, self.end, _, size, offset, length, directory_sum, own_sum = struct.unpack(
            "<8s8Q", header)
        directory = self.file[offset:offset + length]
        assert (size, self.sum(header[:64]), self.sum(directory)) == (
            len(self.file), own_sum, directory_sum)
        assert self.file.endswith(directory + header)
        entries = Bytes(directory)
        self.frames = {name: list(self.read_list(entries)) for name in LISTS}
        assert entries.ended()

    def sum(self, content):
        return XXH3(content, len(content), self.salt)

    def read_list(self, entries):
        frame = Zeroes()
        for _ in range(entries.varint()):
            first, span, offset, size, saved, unused = (entries.varint() for _ in range(6))
            frame = Fields(first=frame.first + frame.span + first, span=span,
                           offset=frame.offset + frame.stored + offset, size=size,
                           stored=size - saved, used=size - unused, sum=entries.u64())
            yield frame

    def content(self, frame):
        stored = self.file[frame.offset:frame.offset + frame.stored]
        assert self.sum(stored) == frame.sum
        if frame.stored == frame.size:
            return stored
        content = ctypes.create_string_buffer(frame.size)
        assert ZSTD.ZSTD_decompress(content, frame.size, stored, frame.stored) == frame.size
        return content.raw

    def extents(self):
        for frame in self.frames["tables"]:
            rows, key, literal, length = Bytes(self.content(frame)), frame.first, 0, 0
            while not rows.ended():
                key, literal = key + length + rows.varint(), literal + length
                length = rows.varint()
                literal += rows.signed()
                yield key, literal, length


class Heads:
    """One table of heads. It yields the changes, without the sizes of their bodies."""

    def __init__(self, content):
        whole = Bytes(content)
        sizes = [whole.varint() for _ in COLUMNS]
        self.columns = {name: Bytes(whole.take(size)) for name, size in zip(COLUMNS, sizes)}
        self.change, self.actor, self.piece, self.shared, self.state = (Zeroes() for _ in range(5))
        self.recent, self.made, self.stated, self.states = [0] * 6, 0, (0, 0), {}

    def byte(self):
        return self.columns["SHAPE"].u8()

    def text(self):
        return self.columns["TEXT"].take(self.columns["TEXT_SIZE"].varint())

    def guess(self, column, *guesses):
        moved, choice = divmod(self.byte(), len(guesses))
        return (guesses[choice] + (self.columns[column].signed() if moved else 0)) % WRAP

    def ino(self):
        ino = self.guess("INO", *self.recent, self.made + 1)
        self.recent = [ino, *(other for other in self.recent if other != ino)][:6]
        return ino

    def time(self, one, other):
        choice = self.byte()
        if choice == 4:
            self.stated = (self.stated[0] + self.columns["SECONDS"].signed(),
                           self.stated[1] + self.columns["NANOSECONDS"].signed())
        return [divmod(self.change.time, 10**9), one, other, self.stated, self.stated][choice]

    def read_change(self):
        b, c = self.change, Fields(op=self.byte())
        c.number = self.guess("PLACE", b.number + 1)
        c.line = self.guess("PLACE", b.line, 0)
        c.time = (b.time + self.columns["TIME_LOW"].u8() + (self.columns["TIME_MIDDLE"].u8() << 8)
                  + (self.columns["TIME_HIGH"].signed() << 16))
        c.made = self.guess("SECONDS", c.time)
        if self.byte():
            a = Fields(**{name: self.guess("ACTOR", getattr(self.actor, name))
                          for name in ("machine", "uid", "pid")})
            a.group, a.program = self.guess("ACTOR", self.actor.group, a.pid), self.text()
            self.actor = a
        c.actor = self.actor
        c.offset = self.guess("OFFSET", 0, b.offset + b.length)
        c.length = self.guess("LENGTH", 0, b.length)
        c.data_size = self.guess("LENGTH", c.length, 0)
        self.change = c
        c.facts = [self.read_fact(kind) for kind in iter(self.byte, 0)]
        return c

    def read_state(self, s):
        b, c = self.states.get(s.ino, self.state), self.change
        s.mode = self.guess("STATE", b.mode, 0o100644, 0o100600, 0o40755)
        s.uid, s.gid = self.guess("STATE", b.uid), self.guess("STATE", b.gid)
        s.links = self.guess("STATE", b.links, 1, 0)
        s.size = self.guess("LENGTH", b.size, c.offset + c.length, 0, b.size + 1, b.size - 1)
        s.stored = self.guess("LENGTH", s.size, b.stored, b.stored + c.length)
        s.device = self.guess("STATE", 0)
        s.ctime = self.time(b.ctime, b.mtime)
        s.mtime = self.time(b.mtime, s.ctime)
        s.atime = self.time(b.atime, s.mtime)
        s.version = self.guess("STATE", c.number, b.version)
        s.previous = self.guess("STATE", b.change, 0)
        s.dropped, s.change = self.guess("STATE", 0), c.number
        self.state = self.states[s.ino] = s
        self.made = self.made if s.previous else s.ino

    def read_piece(self, p):
        b, c = self.piece, self.change
        p.offset = self.guess("OFFSET", c.offset, b.offset + b.length, 0)
        p.length = self.guess("LENGTH", c.length, c.data_size, b.length)
        p.address = self.guess("SHARED", self.shared.address, OWN, 0)
        if p.address not in (0, OWN):
            p.size = self.guess("SHARED", self.shared.size, p.length)
            self.shared = p
        p.skip = self.guess("SHARED", 0, b.skip + b.length) if p.address else 0
        self.piece = p

    def read_fact(self, kind):
        fact = Fields(kind=kind, ino=self.ino() if kind <= 4 else 0)
        if kind == 1:
            self.read_state(fact)
        elif kind == 2:
            fact.name, fact.type = self.text(), self.byte()
            fact.target = self.ino() if fact.type else 0
        elif kind == 3:
            self.read_piece(fact)
        elif kind == 5:
            fact.parent = self.guess("STATE", 0)
            fact.fork = self.guess("STATE", self.change.number - 1)
        else:
            fact.name = self.text()
            fact.value = self.text() if self.byte() else None
        return fact

    def changes(self, rows):
        for _ in range(rows):
            form = self.byte()
            if form == 0:
                yield self.read_change()
            elif form == 1:
                self.text()
                self.guess("LENGTH", 0)
            self.guess("PLACE", 0)
            self.guess("PLACE", 0)
        assert all(column.ended() for column in self.columns.values())


def salt_of(store):
    return int(re.search(r"salt (\w+)", (store / "format").read_text())[1], 16)


class Packs:
    """The packs that a store's list names."""

    def __init__(self, store):
        salt, file = salt_of(store), (store / "packs/list").read_bytes()
        fields = Bytes(file)
        assert fields.take(8) == b"yorelist"
        self.serial, self.epoch, self.rewritten = (fields.varint() for _ in range(3))
        self.unswept = fields.u8()
        self.heads, self.data = (list(self.read_entries(store, salt, fields, suffix))
                                 for suffix in ("heads", "data"))
        assert fields.u64() == XXH3(file, len(file) - 8, salt) and fields.ended()
        self.extents = [extent for pack in self.data for extent in pack.extents()]
        self.literals = [(frame.first, pack.content(frame))
                         for pack in self.data for frame in pack.frames["literals"]]

    @staticmethod
    def read_entries(store, salt, fields, suffix):
        end = 0
        for _ in range(fields.varint()):
            start = end + fields.varint()
            end, serial, _ = start + fields.varint(), fields.varint(), fields.varint()
            yield Pack(store / f"packs/{start:016x}-{end:016x}-{serial:x}.{suffix}", salt)

    def changes(self):
        for pack in self.heads:
            for frame in pack.frames["tables"]:
                yield from Heads(pack.content(frame)).changes(frame.used)

    def read_literals(self, address, length):
        content = b""
        while len(content) < length:
            at = address + len(content)
            first, frame = self.literals[bisect.bisect(self.literals, (at + 1,)) - 1]
            assert at - first < len(frame)
            content += frame[at - first:at - first + length - len(content)]
        return content

    def runs(self):
        """{key: the bytes from there on}, for each run of keys that are kept: mostly, each blob."""
        runs, start, end = {}, None, None
        for key, literal, length in self.extents:
            start, end = start if key == end else key, key + length
            runs.setdefault(start, bytearray()).extend(self.read_literals(literal, length))
        return runs


def decoded_store(store):
    """All bytes to be had from a store: its files, all their frames, and its packed data."""
    found = [path.read_bytes() for path in store.rglob("*") if path.is_file()]
    for path in store.glob("packs/*-*"):
        pack = Pack(path, salt_of(store))
        found += [pack.content(frame) for frames in pack.frames.values() for frame in frames]
    if (store / "packs/list").exists():
        found += Packs(store).runs().values()
    return found
