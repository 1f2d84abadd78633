"""A web server and an S3 mock on loopback, which serve a dictionary and can drop connections."""

import contextlib
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

KEYS_PER_PAGE = 2


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.reset()

    def reset(self):
        self.files, self.sent, self.pages = {}, 0, 0
        self.ranges = self.versions = self.lengths = True
        self.cuts = []  # each response in turn that is longer than so many bytes stops there
        self.on_cut = lambda: None

    def handle_error(self, *_):
        """Clients hang up once they have seen enough."""


@contextlib.contextmanager
def serving():
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def _tag(data):
    return f'"{hashlib.md5(data).hexdigest()}"'


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        path, query = unquote(url.path)[1:], dict(parse_qsl(url.query))
        if "list-type" in query:
            return self._send(200, self._keys(path.rstrip("/"), query))
        if path.endswith("/") and (names := self._children(path)):
            page = "".join(f'<a href="{name}">link</a>' for name in ["?C=N", "../", *names])
            return self._send(200, page.encode(), {"Content-Type": "text/html"})
        if (data := server.files.get(path)) is None:
            return self._send(404, b"")
        if self.headers.get("If-Match", _tag(data)).strip('"') != _tag(data).strip('"'):
            return self._send(412, b"<Error><Code>PreconditionFailed</Code></Error>")
        headers = {"ETag": _tag(data)} if server.versions else {}
        if server.ranges and (wanted := self.headers.get("Range")):
            first, last = wanted.removeprefix("bytes=").split("-")
            last = min(int(last or len(data)), len(data) - 1)
            headers["Content-Range"] = f"bytes {first}-{last}/{len(data)}"
            return self._send(206, data[int(first) : last + 1], headers)
        return self._send(200, data, headers)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass

    def _children(self, folder):
        rests = (name.removeprefix(folder) for name in self.server.files if name.startswith(folder))
        return sorted({"".join(rest.partition("/")[:2]) for rest in rests})

    def _keys(self, bucket, query):
        self.server.pages += 1
        prefix, start = query.get("prefix", ""), int(query.get("continuation-token", 0))
        whole = f"{bucket}/{prefix}"
        rests = sorted(
            name.removeprefix(whole) for name in self.server.files if name.startswith(whole)
        )
        rests = self._children(whole) if query.get("delimiter") else rests
        stop, items = start + min(KEYS_PER_PAGE, int(query.get("max-keys", 1000))), []
        for rest in rests[start:stop]:
            if (data := self.server.files.get(whole + rest)) is None:
                items.append(f"<CommonPrefixes><Prefix>{prefix}{rest}</Prefix></CommonPrefixes>")
            else:
                items.append(
                    f"<Contents><Key>{prefix}{rest}</Key><Size>{len(data)}</Size><ETag>{_tag(data)}"
                    "</ETag><LastModified>2020-01-01T00:00:00Z</LastModified></Contents>"
                )
        items.append(f"<KeyCount>{len(items)}</KeyCount>")
        if stop < len(rests):
            items.append(f"<IsTruncated>true</IsTruncated><NextContinuationToken>{stop}")
            items.append("</NextContinuationToken>")
        return f"<ListBucketResult>{''.join(items)}</ListBucketResult>".encode()

    def _send(self, status, body, headers=()):
        server = self.server
        self.send_response(status)
        framing = (
            {"Content-Length": len(body)} if server.lengths else {"Transfer-Encoding": "chunked"}
        )
        for name, value in {**dict(headers), **framing}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "HEAD":
            return
        if not server.lengths:
            body = b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)
        if server.cuts and len(body) > server.cuts[0]:
            body, self.close_connection = body[: server.cuts.pop(0)], True
            server.on_cut()
        server.sent += len(body)
        self.wfile.write(body)
