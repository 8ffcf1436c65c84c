"""A stand-in for a Schema Registry on loopback, with the routes that confluent-kafka's serializers use."""

import base64
import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient

USER, PASSWORD = "monitor", "hunter2"


class StandInRegistry:
    def __init__(self):
        self.schemas = []  # the first has the id 1
        self.asked = []  # the paths of GET requests
        self.fault = None  # the status and the body of every answer

    def __enter__(self):
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, answer = registry.answer(
                    urlsplit(self.path).path, body, self.headers["Authorization"]
                )
                self.send_response(status)
                self.end_headers()
                self.wfile.write((answer if isinstance(answer, str) else json.dumps(answer)).encode())

            def do_POST(self):
                self.do_GET()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self.client = SchemaRegistryClient({"url": self.url, "basic.auth.user.info": f"{USER}:{PASSWORD}"})
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, path, body, login):
        self.asked += [] if body else [path]
        if self.fault:
            return self.fault
        if login != "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode():
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if body and (subject := re.fullmatch(r"/subjects/([^/]+)/versions", path)):
            names = {
                "id": len(self.schemas) + 1,
                "guid": str(uuid.uuid4()),
                "subject": subject[1],
                "version": 1,
            }
            self.schemas.append(json.loads(body) | names)
            if self.schemas[-1].get("schemaType") == "AVRO":
                del self.schemas[-1]["schemaType"]  # as the default, it is left out
            return 200, self.schemas[-1]
        for one in self.schemas:
            if path in (
                f"/schemas/ids/{one['id']}",
                f"/schemas/guids/{one['guid']}",
                f"/subjects/{one['subject']}/versions/1",
            ):
                return 200, one
        if path.startswith(("/schemas/", "/subjects/")):
            return 404, {
                "error_code": 40403 if path.startswith("/schemas/") else 40401,
                "message": "Not found",
            }
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
