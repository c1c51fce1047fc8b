"""Compression, archives and the limits on size. Nothing is ever unpacked to disk."""

import gzip
import io
import lzma
import tarfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, cast

from sparsered.errors import FormatError, LimitError

MAX_STATES = 10**9
MAX_ENTRIES = 2 * 10**9
#: States beyond those that the transitions could mention. Each takes memory but no bytes.
MAX_UNMENTIONED_STATES = 10**6
#: Any archive may unpack to this many bytes, and beyond that to MAX_RATIO times its own size.
FREE_BYTES = 32 << 20
MAX_RATIO = 400

BLOCK = 1 << 20
_TAR_BLOCK = 512
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, tarfile.TarError)

#: Fills one file.
Writer: TypeAlias = Callable[[BinaryIO], object]
#: Sees each block that is read, and whether it was compressed. It may refuse the file.
Watch: TypeAlias = Callable[[bytes, bool], object]


def check_size(where: object, n_states: int, n_entries: int) -> None:
    """Refuse sizes before any memory is set aside for them."""
    if n_states < 1:
        raise FormatError(f"{where}: the model has no states")
    if n_states > MAX_STATES:
        raise LimitError(f"{where}: {n_states:,} states pass the limit of {MAX_STATES:,}")
    if n_entries > MAX_ENTRIES:
        raise LimitError(f"{where}: {n_entries:,} transitions pass the limit of {MAX_ENTRIES:,}")
    if n_states > 2 * n_entries + MAX_UNMENTIONED_STATES:
        raise LimitError(
            f"{where}: {n_states:,} states for only {n_entries:,} transitions pass the limit of "
            f"{MAX_UNMENTIONED_STATES:,} states that no transition mentions"
        )


def check_unpacked(path: Path, size: int, declared: int | None = None) -> None:
    """Refuse an archive that has outgrown its own size, or the bytes its header accounts for."""
    if declared is not None and size > FREE_BYTES + declared:
        raise LimitError(f"{path} unpacks far past the size that its header declares")
    if size > FREE_BYTES + MAX_RATIO * path.stat().st_size:
        raise LimitError(
            f"{path} unpacks to more than {MAX_RATIO} times its size, which passes the limit; "
            "if you trust it, unpack it first"
        )


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """The file's bytes as a stream, through gzip or xz if its first bytes say so."""
    with open(path, "rb") as raw:
        magic = raw.peek(6)[:6]
        try:
            if magic.startswith(b"\x1f\x8b"):
                yield gzip.GzipFile(fileobj=raw)
            elif magic == b"\xfd7zXZ\0":
                with lzma.LZMAFile(raw) as stream:
                    yield stream
            else:
                yield raw
        except _DAMAGE as error:
            raise FormatError(f"{path} is cut off or damaged ({error})") from None


def is_packed(stream: Any) -> bool:
    return isinstance(stream, gzip.GzipFile | lzma.LZMAFile)


def is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar" and b"\0" in head[:257]


class _Headers:
    """What tarfile may read of a stream: headers only, however long one claims to be."""

    def __init__(self, stream: Any) -> None:
        self.seek, self.tell, self._stream = stream.seek, stream.tell, stream

    def read(self, size: int) -> bytes:
        if not 0 <= size <= BLOCK:
            raise tarfile.ReadError("a header is too long")
        return self._stream.read(size)


def members(path: Path, stream: Any) -> Iterator[tuple[str, int]]:
    """Name and size of each file in a tar. At each, the stream stands at the file's first byte."""
    try:
        with tarfile.open(fileobj=cast(Any, _Headers(stream)), mode="r:") as archive:
            for count, member in enumerate(archive):
                if count > 100_000:
                    raise LimitError(f"{path} passes the limit of 100,000 files in an archive")
                if member.isdir():
                    continue
                if not member.isreg() or member.issparse() or not 0 <= member.size < 2**48:
                    raise FormatError(f"{path}: {member.name!r} is not a plain file")
                stream.seek(member.offset_data)
                yield member.name.removeprefix("./").lstrip("/"), member.size
    except RecursionError:
        raise tarfile.ReadError("headers are nested too deeply") from None


def finish(path: Path, stream: Any) -> None:
    """Read past a tar's padding, as gzip and xz verify their checksum only at the end."""
    if is_packed(stream) and len(stream.read(BLOCK)) == BLOCK:
        raise LimitError(f"{path} unpacks far past the end that its archive declares")


def read_head(path: Path, size: int) -> tuple[str | None, bytes]:
    """The first bytes of the content, and if that is a tar, the name of its first file."""
    with unpacked(path) as stream:
        head = stream.read(max(size, _TAR_BLOCK))
        if not is_tar(head):
            return None, head
        stream.seek(0)
        for name, length in members(path, stream):
            return name, stream.read(min(size, length))
    raise FormatError(f"{path} is an empty archive")


def read_bytes(path: Path, declared: int | None = None, watch: Watch | None = None) -> bytes:
    """The whole content, of a plain or compressed file or of the only file in a tar."""
    with unpacked(path) as stream:
        in_tar = is_tar(stream.read(_TAR_BLOCK))
        stream.seek(0)
        if not in_tar:
            return _drain(path, stream, None, declared, watch)
        content = None
        for _, size in members(path, stream):
            if content is not None:
                raise FormatError(f"{path} is an archive of several files, but no UMB model")
            check_unpacked(path, size, declared)
            content = _drain(path, stream, size, declared, watch)
        finish(path, stream)
        return content or b""


def _drain(
    path: Path, stream: Any, size: int | None, declared: int | None, watch: Watch | None
) -> bytes:
    content = io.BytesIO()  # It hands over its bytes without a copy.
    total = 0
    while block := stream.read(BLOCK if size is None else min(BLOCK, size - total)):
        total += len(block)
        if is_packed(stream):
            check_unpacked(path, total, declared)
        if watch:
            watch(block, is_packed(stream))
        try:
            content.write(block)
        except MemoryError:
            raise LimitError(f"{path} does not fit in the memory that is available") from None
    if size is not None and total < size:
        raise EOFError("it ends early")
    return content.getvalue()


@contextmanager
def packed(stream: BinaryIO, packing: str) -> Iterator[Any]:
    """A stream that compresses as the ending says. Equal content gives equal bytes."""
    if packing == ".gz":
        with gzip.GzipFile("", "wb", 4, stream, mtime=0) as inner:
            yield inner
    elif packing == ".xz":
        with lzma.LZMAFile(stream, "wb", preset=1) as inner:
            yield inner
    else:
        yield stream


def write_tar(stream: BinaryIO, files: Iterable[tuple[str, Any]]) -> None:
    """Write a tar of (name, buffer) pairs."""
    for name, content in files:
        info = tarfile.TarInfo(name)
        info.size = memoryview(content).nbytes
        stream.write(info.tobuf(tarfile.PAX_FORMAT))
        stream.write(memoryview(content))
        stream.write(bytes(-info.size % _TAR_BLOCK))
    stream.write(bytes(2 * _TAR_BLOCK))
