"""An agent's state on disk: two checksummed copies, of which one is always whole.

docs/guides/daily-operation.md describes the format.
"""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Generic, TypeVar

import msgspec
import structlog

from shared.errors import InputError, StorageError
from shared.storage.files import write_atomically

log = structlog.get_logger()

FORMAT = 1
_SPARE_BYTES = 32 * 2**10

_State = TypeVar("_State", bound=msgspec.Struct)


class _Envelope(msgspec.Struct):
    format: int
    generation: int = 0
    sha256: str = ""
    state: msgspec.Raw = msgspec.Raw()


class _Damaged(Exception):
    """A copy that cannot be used; `newer` if it claims a format from a later release."""

    def __init__(self, reason: str, *, newer: bool = False) -> None:
        super().__init__(reason)
        self.newer = newer


class StateFile(Generic[_State]):
    """`NAME.json` and `NAME.copy.json` in `folder`."""

    def __init__(self, folder: Path, name: str, kind: type[_State]) -> None:
        self.paths = (folder / f"{name}.json", folder / f"{name}.copy.json")
        self._kind = kind
        self._generation = 0
        self._damage: dict[Path, _Damaged] = {}

    def read(self) -> _State | None:
        """The newest whole copy, if there is one. Changes nothing, so it needs no lock."""
        copies, self._damage = [], {}
        for path in self.paths:
            try:
                copies.append(self._read_copy(path))
            except FileNotFoundError:
                continue
            except _Damaged as error:
                self._damage[path] = error
        for path, damage in self._damage.items():
            if damage.newer and not copies:
                raise InputError(f"{path}: {damage}; upgrade peakshave, or change --state-dir")
            rest = "using the other copy" if copies else "no whole copy is left"
            log.error(f"{path}: is damaged: {damage}; {rest}")
        if not copies:
            return None
        self._generation, state = max(copies, key=lambda copy: copy[0])
        return state

    def recover(self) -> _State | None:
        """`read`, for the holder of the lock. A damaged copy's bytes are kept beside it."""
        state = self.read()
        for path in self.paths:
            with contextlib.suppress(OSError, StorageError):
                for scratch in path.parent.glob(f".{path.name}.*"):
                    scratch.unlink()
                if path in self._damage:
                    write_atomically(path.with_suffix(".damaged"), path.read_bytes(), mode=0o600)
        return state

    def save(self, state: _State) -> None:
        """Raise StorageError unless both copies are on the disk."""
        self._generation += 1
        raw = msgspec.json.encode(state)
        envelope = _Envelope(
            FORMAT, self._generation, _checksum(self._generation, raw), msgspec.Raw(raw)
        )
        data = msgspec.json.encode(envelope) + b"\n"
        # A damaged copy goes first, so that the only whole one is never the one at risk.
        for path in sorted(self.paths, key=lambda path: path not in self._damage):
            try:
                # The spaces hold room on the disk for later states.
                write_atomically(path, data.ljust(2 * len(data) + _SPARE_BYTES), mode=0o600)
            except StorageError as error:
                if not _overwrite(path, data):
                    raise StorageError(f"{error}; free some space, or mend the disk") from None
                log.warning(f"{error}; wrote into its spare room, but free some space soon")
            self._damage.pop(path, None)

    def _read_copy(self, path: Path) -> tuple[int, _State]:
        try:
            envelope = msgspec.json.decode(path.read_bytes(), type=_Envelope)
            if envelope.format != FORMAT:
                reason = f"has format {envelope.format}, and this release reads format {FORMAT}"
                raise _Damaged(reason, newer=envelope.format > FORMAT)
            if envelope.sha256 != _checksum(envelope.generation, bytes(envelope.state)):
                raise _Damaged("its checksum is wrong")
            return envelope.generation, msgspec.json.decode(envelope.state, type=self._kind)
        except FileNotFoundError:
            raise
        except PermissionError:
            raise InputError(f"{path}: may not be read; run as the user who owns it") from None
        except (OSError, msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise _Damaged(str(error)) from None


def _checksum(generation: int, raw: bytes) -> str:
    return hashlib.sha256(b"%d %b" % (generation, raw)).hexdigest()


def _overwrite(path: Path, data: bytes) -> bool:
    """Reuse the file's own blocks. A crash may tear this copy, but then the other is whole."""
    try:
        with path.open("r+b") as file:
            size = os.fstat(file.fileno()).st_size
            if size < len(data):
                return False
            file.write(data.ljust(size))
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        return False
    return True


@contextlib.contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Make `folder`, and keep other agents out of it until the block or the process ends."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _lock(folder, stack)
        except BlockingIOError:
            raise StorageError(
                f"{folder}: another running agent keeps its state here;"
                " stop it, or give each its own --state-dir"
            ) from None
        except OSError as error:
            raise InputError(
                f"{folder}: cannot hold state: {error.strerror}; change --state-dir"
            ) from None
        yield


def _lock(folder: Path, stack: contextlib.ExitStack) -> None:
    """Raise BlockingIOError if another process holds the lock."""
    try:
        import fcntl
    except ImportError:
        # Windows cannot lock a folder, but it refuses to remove a file that is open.
        path = folder / "lock"
        try:
            path.unlink(missing_ok=True)
            stack.enter_context(path.open("xb"))
        except (PermissionError, FileExistsError):
            raise BlockingIOError from None
    else:
        # The folder itself is locked, which a full disk cannot prevent.
        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
