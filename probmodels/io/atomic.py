"""Replace a file in one step."""

import os
import shutil
from pathlib import Path
from uuid import uuid4


def write_atomically(path: str | os.PathLike, content: bytes | memoryview) -> None:
    """After a kill or a full disk, the file is either wholly old or wholly new."""
    given = Path(path).expanduser()
    if given.is_char_device() or given.is_fifo():  # such as /dev/null: nothing to replace
        given.write_bytes(content)
        return
    target = given.resolve()
    draft = target.with_name(f".{target.name[:100]}.{uuid4().hex[:8]}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, f"Could not write {path}: {error.strerror}") from error
    finally:
        if draft.exists():
            draft.unlink()
