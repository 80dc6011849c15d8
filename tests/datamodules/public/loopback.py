"""A file server on the loopback interface, which can be told to misbehave."""

import hashlib
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TODAY = "Tue, 02 Jan 2024 00:00:00 GMT"


@dataclass
class Reply:
    """How one answer departs from that of a sound server."""

    status: int | None = None
    cut_after: int | None = None
    body: bytes | None = None
    headers: dict[str, str | None] = field(default_factory=dict)  # None leaves one out
    ignores: str = ""  # a header of the request
    chunked: bool = False


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name, server = self.path.lstrip("/"), self.server
        server.requests.append(name)
        server.ranges.append(self.headers["Range"])
        reply = server.replies.pop(0) if server.replies else Reply()
        if name not in server.files:
            return self.send_error(404)
        del self.headers[reply.ignores]
        status, headers, body = self.sound_answer(server.files[name], reply)
        body = body if reply.body is None else reply.body
        headers["Content-Type"] = "text/html" if body.startswith(b"<") else "text/plain"
        if reply.chunked:
            headers["Transfer-Encoding"] = "chunked"
            body = b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)
        else:
            headers["Content-Length"] = str(len(body))
        self.send_response_only(reply.status or status)
        for header, value in (headers | reply.headers).items():
            if value is not None:
                self.send_header(header, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2 if name in server.cut else reply.cut_after])

    def sound_answer(self, content, reply):
        headers = {"Date": TODAY, "ETag": f'"{hashlib.sha256(content).hexdigest()}"'}
        headers |= reply.headers
        current = (None, headers["ETag"], headers.get("Last-Modified"))
        if not self.headers["Range"] or self.headers["If-Range"] not in current:
            return 200, headers, content
        first = int(self.headers["Range"].removeprefix("bytes=").removesuffix("-"))
        headers["Content-Range"] = f"bytes {first}-{len(content) - 1}/{len(content)}"
        return 206, headers, content[first:]

    def log_message(self, *arguments):
        pass


@contextmanager
def serving():
    """Serves `files`, halving those in `cut`. `replies` shapes the next answers, in turn."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.cut, server.replies = {}, set(), []
        server.requests, server.ranges = [], []
        server.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
