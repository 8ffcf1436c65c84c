"""A webhook on this machine that prints each message of `stscore notify`, until Ctrl-C.

python examples/inbox.py 8025
stscore notify --to json://127.0.0.1:8025
"""

import json
import sys
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer


class Inbox(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        print(message["title"], message["message"], "", sep="\n", flush=True)
        self.send_response_only(204)
        self.end_headers()


port = int(sys.argv[1]) if sys.argv[1:] else 8025
with HTTPServer(("127.0.0.1", port), Inbox) as server, suppress(KeyboardInterrupt):
    server.serve_forever()
