"""The folders that keep machine code. Code runs only if no other user could have written it."""

import contextlib
import hashlib
import os
import sys
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from streamlm.base.errors import warn

_DIGEST_BYTES = 16
_WRITABLE_BY_OTHERS = 0o022
_PATIENCE_SECONDS, _POLL_SECONDS = 30, 0.02


def digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=_DIGEST_BYTES).digest()


def read(name: str) -> bytes | None:
    for folder in _trusted_folders():
        with contextlib.suppress(OSError), open(folder / name, "rb") as file:
            if not _is_ours(os.fstat(file.fileno())):
                _warn_once(f"others can change files in {folder}, so those are compiled anew")
            elif file.read(_DIGEST_BYTES) == digest(code := file.read()):
                return code
    return None


def write(name: str, code: bytes) -> None:
    """Without a writable folder every process compiles for itself, which is only slower."""
    if folder := writable_folder():
        unfinished = folder / f"{name}.{os.urandom(6).hex()}"
        try:
            with open(unfinished, "xb", opener=lambda to, flags: os.open(to, flags, 0o644)) as file:
                file.write(digest(code) + code)
            unfinished.replace(folder / name)
        except OSError:
            with contextlib.suppress(OSError):
                unfinished.unlink()


@contextlib.contextmanager
def turn_to_write(name: str) -> Iterator[None]:
    """Waits while another process makes the same code, unless that one seems to be stuck."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32" and (folder := writable_folder()):
            import fcntl

            place, deadline = (
                int.from_bytes(digest(name.encode())[:3]),
                time.monotonic() + _PATIENCE_SECONDS,
            )
            with contextlib.suppress(OSError):
                stack.callback(
                    os.close, locks := os.open(folder / "locks", os.O_RDWR | os.O_CREAT, 0o600)
                )
                while time.monotonic() < deadline:
                    with contextlib.suppress(BlockingIOError):
                        fcntl.lockf(locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, place)
                        break
                    time.sleep(_POLL_SECONDS)
        yield


def writable_folder() -> Path | None:
    for folder in _trusted_folders():
        with contextlib.suppress(OSError):
            # Others may read it, since an image is often built by one user and run by another.
            folder.mkdir(mode=0o755, parents=True, exist_ok=True)
            if _is_ours(folder.stat()) and os.access(folder, os.W_OK):
                return folder
    return None


def _trusted_folders() -> Iterator[Path]:
    for folder in _folders():
        try:
            trusted = _is_ours(folder.stat())
        except OSError:
            trusted = True  # it has nothing to read yet
        if trusted:
            yield folder
        else:
            _warn_once(
                f"other users can write to {folder}, so the compiled code there is ignored; "
                "remove that folder, or set STREAMLM_CACHE_DIR to one of your own"
            )


def _folders() -> Iterator[Path]:
    """The best first."""
    if chosen := os.getenv("STREAMLM_CACHE_DIR"):
        yield Path(os.path.expanduser(chosen))
        return
    caches = os.getenv("XDG_CACHE_HOME") or os.getenv("LOCALAPPDATA") or ""
    if os.path.isabs(caches):
        yield Path(caches, "streamlm")
    elif os.path.isabs(home := os.path.expanduser("~")) and os.path.isdir(home):
        yield Path(home, ".cache", "streamlm")
    import tempfile

    with contextlib.suppress(FileNotFoundError):
        user = "" if sys.platform == "win32" else f"-{os.geteuid()}"
        yield Path(tempfile.gettempdir(), f"streamlm-kernels{user}")


def _is_ours(status: os.stat_result) -> bool:
    """Or root's. Windows keeps each user's folders private, and its modes mean nothing."""
    if sys.platform == "win32":
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & _WRITABLE_BY_OTHERS


@cache
def _warn_once(message: str) -> None:
    warn(message)
