"""Writing a file so that a failure never leaves half of it in place of a good one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of `path` only if the block ends normally."""
    if path.exists() and not path.is_file():  # a pipe or a device has no content to keep
        yield path
        return
    target = path.resolve()
    scratch = target.with_name(f".crankscope-{secrets.token_hex(4)}.part")
    try:
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        scratch.unlink(missing_ok=True)
