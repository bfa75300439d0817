"""A loopback front for the real InfluxDB: it offers /api/v2/write, can play failures, and is a webhook at /hook."""

import json
import threading
import urllib.error
import urllib.parse
import urllib.request
from collections import deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.servers import HOST, free_port


class Front:
    """`replies` holds what the next writes get: a status, a status with headers, or "partial".

    `judge` may stand in for InfluxDB: it is given the lines, and returns a status and a text.
    The webhook fails for each page for which `refuses` is true.
    """

    def __init__(self, influx=None):
        self.influx, self.port = influx, free_port()
        self.address = f"{HOST}:{self.port}"
        self.url = f"http://{self.address}"
        self.replies, self.played, self.writes, self.hooks = deque(), [], [], []
        self.largest, self.token, self.judge = None, None, None
        self.refuses = lambda page: False

    def _forward(self, query, body):
        target = {"db": (query.get("bucket") or query["db"])[0], "precision": query["precision"][0]}
        try:
            with urllib.request.urlopen(f"{self.influx.url}/write?{urllib.parse.urlencode(target)}", body, 60) as reply:
                return reply.status, b"", {}
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read(), {}
        except OSError:
            return 502, b"no upstream", {}

    def answer(self, path, headers, body):
        parts = urllib.parse.urlsplit(path)
        if parts.path == "/hook":
            if self.refuses(page := json.loads(body)):
                return 500, b"", {}
            self.hooks.append(page)
            return 200, b"", {}
        self.writes.append((parts.path, body.count(b"\n") + 1))
        query = urllib.parse.parse_qs(parts.query)
        if self.token and headers.get("Authorization") != f"Token {self.token}":
            return 401, f'{{"message": "bad token {headers.get("Authorization")}"}}'.encode(), {}
        if self.largest and len(body) > self.largest:
            return 413, b"too large", {}
        if self.judge:
            status, text = self.judge(body.decode().split("\n"))
            return status, text.encode(), {}
        if not self.replies:
            return self._forward(query, body)
        self.played.append(reply := self.replies.popleft())
        if reply == "partial":
            self._forward(query, b"\n".join(body.split(b"\n")[::2]))
            return 400, b'{"error": "partial write"}', {}
        status, extra = reply if isinstance(reply, tuple) else (reply, {})
        return status, b'{"message": "played"}', extra

    def __enter__(self):
        front = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                if len(body) < int(self.headers["Content-Length"]):  # the sender was killed
                    return
                status, text, headers = front.answer(self.path, self.headers, body)
                self.send_response(status)
                for name, value in (
                    headers | {"Content-Length": len(text), "Content-Type": "application/json"}
                ).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(text)

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer((HOST, self.port), Handler)
        self.server.handle_error = lambda *_: None
        threading.Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.server.shutdown()
        self.server.server_close()
