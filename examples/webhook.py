"""Prints the alarms that Sigmark or Alertmanager posts to port 5001.

Usage: python3 examples/webhook.py [ADDRESS]
"""

import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

MAX_BODY = 1 << 20


class Printer(BaseHTTPRequestHandler):
    timeout = 10

    def do_POST(self):
        length = self.headers.get("Content-Length", "")
        if not length.isdecimal() or int(length) > MAX_BODY:
            self.send_error(400, "Content-Length is missing or above 1 MiB")
            return
        print(self.rfile.read(int(length)).decode(errors="replace").strip(), flush=True)
        self.send_response(204)
        self.end_headers()


HTTPServer((sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1", 5001), Printer).serve_forever()
