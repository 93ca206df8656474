"""One run at a time on a state file."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

_LONGEST_NAME = 250  # bytes, with room for ".lock"


@contextmanager
def locked(state: Path) -> Iterator[None]:
    """The system releases the lock when a process dies, so a kill leaves none behind."""
    target = state.resolve()
    name = os.fsencode(target.name)
    stem = target.name if len(name) <= _LONGEST_NAME else hashlib.sha256(name).hexdigest()
    with ExitStack() as stack:
        try:
            _acquire(target.with_name(f"{stem}.lock"), stack)
        except (Timeout, BlockingIOError):
            raise OSError(
                f"{state} is locked by another run. Try again when it has ended."
            ) from None
        yield


def _acquire(path: Path, stack: ExitStack) -> None:
    """Another user's lock file may be closed to writing, which a lock does not need, or to all."""
    if not path.exists() or os.access(path, os.W_OK, effective_ids=os.name == "posix"):
        stack.enter_context(_own_lock(path))
        return
    import fcntl

    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:
        stack.enter_context(_own_lock(path.with_suffix(f".{os.geteuid()}")))
    else:
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _own_lock(path: Path) -> AbstractContextManager:
    return FileLock(path, timeout=0, mode=0o644)
