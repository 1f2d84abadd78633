"""Text at URLs, through fsspec. This module only tells a URL, and so is quick to import."""

import os
import re

import mmh3

_URL = re.compile(r"([a-z][a-z0-9+.-]+::)*[a-z][a-z0-9+.-]+://", re.IGNORECASE)
# On the web a name alone may be a token. In some stores it is a container's.
_USER = re.compile(r"(?<=://)[^/]*:[^/]*@|(?:(?<=http://)|(?<=https://))[^/?]*@", re.IGNORECASE)
_QUERY = re.compile(r"(https?://[^?]*)\?.*", re.IGNORECASE | re.DOTALL)


def is_url(path: str) -> bool:
    return "://" in path and bool(_URL.match(path)) and not os.path.lexists(path)


def without_secrets(url: str) -> str:
    """As it may be shown: with no password, and no query, which may be a signature."""
    return _QUERY.sub(r"\1", _USER.sub("", url))


def stored_name(url: str) -> str:
    """The same, but URLs that differ in their query still differ."""
    if query := _QUERY.search(url):
        return f"{without_secrets(url)}?#{mmh3.hash(url[query.end(1) :], signed=False):08x}"
    return without_secrets(url)
