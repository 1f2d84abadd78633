"""What lies at a URL: a file, the files below a folder, or those that match a pattern."""

import contextlib
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any, NamedTuple

from streamlm.base.errors import InputError, StreamlmError, import_extra
from streamlm.text.remote import without_secrets

RETRY_SECONDS = (0.0, 0.5, 2.0, 5.0)  # before each further try, while none brings a byte
_SILENT_SECONDS = 60
_DEEPEST_INDEX = 16
_VERSION_KEYS = ("ETag", "etag", "generation", "blob_id", "sha", "Last-Modified", "mtime")
_TIME_KEYS = ("LastModified", "Last-Modified", "last_modified", "mtime")


class Entry(NamedTuple):
    """One file, as a listing gave it."""

    url: str
    size: int | None
    version: str  # it changes with the content; empty if the server gives none
    modified: int  # in seconds; 0 if unknown


def entries_at(url: str) -> list[Entry]:
    """Sorted. Of a folder, hidden files are left out, and so are those that hold no text."""
    system, path = system_of(url)
    with explained(url):
        system.invalidate_cache()
        if not (is_web(url) and url.endswith("/")):
            try:
                if (info := patiently(system.info, path))["type"] != "directory":
                    return [_entry(url, info)]
            except FileNotFoundError:
                if is_web(url) or not re.search(r"[*?\[]", path):
                    raise
                matches = system.glob(path, detail=True)
                return _entries(url, system, matches, re.split(r"[^/]*[*?\[]", path)[0])
        found = _linked_from(system, path) if is_web(url) else system.find(path, detail=True)
        return _entries(url, system, found, f"{path.rstrip('/')}/")


def system_of(url: str) -> tuple[Any, str]:
    """fsspec's file system, and the path within it."""
    purpose = f"reading {without_secrets(url)}"
    fsspec, options = import_extra("fsspec", "remote", purpose), {}
    if is_web(url):
        # By default a download may take five minutes in all.
        limits = import_extra("aiohttp", "remote", purpose).ClientTimeout
        options["timeout"] = limits(sock_connect=_SILENT_SECONDS, sock_read=_SILENT_SECONDS)
    elif url.startswith(("s3:", "s3a:")):
        import_extra("s3fs", "s3", purpose)
    try:
        with explained(url):
            return fsspec.url_to_fs(url, **options)
    except InputError as error:
        if not isinstance(error.__cause__, ImportError | ValueError):
            raise
        raise InputError(
            f"cannot read {without_secrets(url)}: {error.__cause__}; check the URL's scheme, and "
            "that fsspec's package for it is installed"
        ) from error


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def patiently(ask: Callable[[str], Any], path: str) -> Any:
    for pause in RETRY_SECONDS:
        try:
            return ask(path)
        except Exception as error:  # each file system has errors of its own
            if is_final(error):
                raise
        time.sleep(pause)
    return ask(path)


def version_in(info: Mapping[str, Any]) -> str:
    return next((str(info[key]) for key in _VERSION_KEYS if info.get(key)), "")


def is_final(error: BaseException) -> bool:
    """Whether another try is of no use."""
    cause = _cause_of(error)
    if status := _status_of(cause):
        return status < 500 and status not in (408, 429)
    lasting = (StreamlmError, FileNotFoundError, PermissionError, IsADirectoryError, MemoryError)
    return isinstance(cause, lasting) or "Credentials" in type(cause).__name__


@contextlib.contextmanager
def explained(url: str) -> Iterator[None]:
    try:
        yield
    except (StreamlmError, MemoryError):
        raise
    except Exception as error:
        name, cause = without_secrets(url), _cause_of(error)
        status = _status_of(cause)
        if status == 404 or isinstance(cause, FileNotFoundError):
            raise InputError(f"there is no file or folder {name}; check the name") from error
        reason = f"HTTP status {status}" if status else str(cause) or type(cause).__name__
        raise InputError(
            f"cannot read {name}: {without_secrets(reason)}; check the address, your credentials "
            "and the connection, and run the command again"
        ) from error


def _cause_of(error: BaseException) -> BaseException:
    """fsspec calls a web page missing whatever kept it from answering."""
    cause = error.__cause__
    is_masked = isinstance(error, FileNotFoundError) and str(error).startswith("http")
    return cause if cause and is_masked else error


def _status_of(error: BaseException) -> int | None:
    status = getattr(error, "status", None)
    return status if isinstance(status, int) else None


def _linked_from(system: Any, index: str, depth: int = 0) -> dict[str, dict]:
    """The files on a web server's index page, and on those below it. Its other links sort it, or
    lead elsewhere.
    """
    if depth > _DEEPEST_INDEX:
        raise InputError(f"the folders at {without_secrets(index)} have no end; name the files")
    found: dict[str, dict] = {}
    for link in patiently(partial(system.ls, detail=False), index):
        if link.startswith(index) and re.fullmatch(r"[^./?#:][^?#:]*", link[len(index) :]):
            if link.endswith("/"):
                found |= _linked_from(system, link, depth + 1)
            else:
                found[link] = patiently(system.info, link)
    return found


def _entries(url: str, system: Any, found: Mapping[str, dict], root: str) -> list[Entry]:
    from streamlm.text.sifting import Sieve

    chain = url[url.index("::") :] if re.match(r"[^:]+://[^:]*::", url) else ""
    entries, names = [], {}
    for path, info in sorted(found.items()):
        below = path.removeprefix(root)
        is_hidden = any(part.startswith(".") for part in below.split("/"))
        if info["type"] == "file" and not (is_hidden or path.endswith("/")):
            entries.append(entry := _entry(system.unstrip_protocol(path) + chain, info))
            names[without_secrets(entry.url)] = below.replace("/", os.sep)
    rejected = Sieve().rejects(names, by_content=False)
    if not (entries := [each for each in entries if without_secrets(each.url) not in rejected]):
        raise InputError(f"there is no text at {without_secrets(url)}; check the name")
    return entries


def _entry(url: str, info: Mapping[str, Any]) -> Entry:
    moment = next((info[key] for key in _TIME_KEYS if info.get(key)), 0)
    if isinstance(moment, str):
        try:
            moment = parsedate_to_datetime(moment)
        except ValueError:
            moment = 0
    seconds = moment.timestamp() if isinstance(moment, datetime) else moment
    return Entry(url, info.get("size"), version_in(info), int(seconds))
