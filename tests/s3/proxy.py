"""A loopback proxy in front of the gateway, which spoils the exchanges that a test chooses.

A fault is a function of an Exchange. `proxy.inject(refuse(503), method="PUT", times=2)` applies
one to the next two PUTs; every other request goes to the gateway as it came.
"""

import contextlib
import dataclasses
import http.server
import math
import re
import socket
import ssl
import subprocess
import sys
import threading
from urllib.parse import parse_qsl, unquote

import signing
from gateway import environment_for

ALWAYS = math.inf


@dataclasses.dataclass
class Reply:
    status: int
    headers: dict
    body: bytes = b""


@dataclasses.dataclass
class Rule:
    fault: object
    method: str
    path: str
    times: float
    skip: int


class Exchange(http.server.BaseHTTPRequestHandler):
    """One connection, at its current request: `command`, `path`, `fields` and `body`."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self):
        self.proxy = self.server.proxy
        self.proxy.connections += 1
        if self.proxy.tls:
            self.request = self.proxy.tls.wrap_socket(self.request, server_side=True)
        super().setup()

    def serve(self):
        self.fields = {name.lower(): value for name, value in self.headers.items()}
        self.body = self.rfile.read(int(self.fields.get("content-length", 0)))
        fault = self.proxy.receive(self)
        reply = fault(self) if fault else self.forward()
        if reply:
            self.send(reply)
        else:
            self.close_connection = True

    do_GET = do_PUT = do_DELETE = serve

    def forward(self):
        with contextlib.closing(self.proxy.gateway.connect()) as connection:
            fields = {name: value for name, value in self.fields.items() if name != "expect"}
            connection.request(self.command, self.path, self.body, fields)
            reply = connection.getresponse()
            headers = {name.lower(): value for name, value in reply.getheaders()}
            for name in ("content-length", "transfer-encoding", "connection"):
                headers.pop(name, None)
            return Reply(reply.status, headers, reply.read())

    def forward_changed(self):
        """Signs the request anew, as the gateway needs once it has been changed."""
        kept = {name: value for name, value in self.fields.items()
                if name in ("content-type", "host", "if-none-match", "range")}
        self.fields = signing.signed(self.command, self.path, kept)
        return self.forward()

    def send(self, reply):
        self.send_response_only(reply.status)
        for name, value in {"content-length": len(reply.body), **reply.headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(reply.body)

    def log_message(self, *arguments):
        pass


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), OSError):  # a client that hangs up is expected
            super().handle_error(request, address)


class Proxy(contextlib.AbstractContextManager):
    """`requests` lists the (method, path, fields) seen, and `connections` counts those made."""

    def __init__(self, gateway, certificate=None):
        self.gateway = gateway
        self.requests = []
        self.connections = 0
        self.rules = []
        self.changed = threading.Condition()
        self.tls = None
        if certificate:
            self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self.tls.load_cert_chain(certificate, certificate.with_suffix(".key"))
        self.server = Server(("127.0.0.1", 0), Exchange)
        self.server.proxy = self
        self.endpoint = f"http{'s' if certificate else ''}://127.0.0.1:{self.server.server_port}"
        self.environment = environment_for(self.endpoint)
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *exception):
        self.server.shutdown()
        self.server.server_close()

    def inject(self, fault, method=None, path="", times=1, skip=0):
        """Applies `fault` to requests whose path has the pattern `path`, after `skip` of them."""
        with self.changed:
            self.rules.append(Rule(fault, method, path, times, skip))

    def heal(self):
        with self.changed:
            self.rules.clear()

    def receive(self, exchange):
        """Records the request, and returns its fault, if any."""
        with self.changed:
            self.requests.append((exchange.command, exchange.path, exchange.fields))
            self.changed.notify_all()
            for rule in self.rules:
                if (rule.times > 0 and rule.method in (None, exchange.command)
                        and re.search(rule.path, exchange.path)):
                    rule.skip -= 1
                    if rule.skip < 0:
                        rule.times -= 1
                        return rule.fault
        return None

    def wait_for_requests(self, count):
        with self.changed:
            assert self.changed.wait_for(lambda: len(self.requests) >= count, timeout=30)


def make_certificate(path, address="127.0.0.1"):
    """Writes a self-signed certificate, with its key beside it."""
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-days", "2",
                    "-subj", "/CN=yore test", "-addext", f"subjectAltName=IP:{address}",
                    "-out", path, "-keyout", path.with_suffix(".key")],
                   check=True, capture_output=True)
    return path


@contextlib.contextmanager
def dead_endpoint():
    """The URL of a port that is held, so that nobody listens on it."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{holder.getsockname()[1]}"


def refuse(status, code="", headers=None):
    """Answers with an error, and forwards nothing."""
    body = f"<Error><Code>{code}</Code></Error>".encode() if code else b""
    return lambda exchange: Reply(status, headers or {}, body)


def hang_up(exchange):
    """Closes the connection, and forwards nothing."""


def stall(exchange):
    """Says nothing until the client gives up."""
    exchange.rfile.read()


def after_forwarding(fault):
    """Lets the gateway do the request, but loses its reply."""
    def lose_reply(exchange):
        exchange.forward()
        return fault(exchange)
    return lose_reply


def cut_short(exchange):
    """Closes the connection half way through the reply."""
    reply = exchange.forward()
    reply.headers["content-length"] = len(reply.body)
    reply.body = reply.body[:len(reply.body) // 2]
    exchange.send(reply)


def without_header(name):
    """Acts as a server that ignores a header, such as if-none-match."""
    def ignore(exchange):
        exchange.fields.pop(name, None)
        return exchange.forward_changed()
    return ignore


def with_query(changes):
    """Changes a listing's parameters; {"max-keys": "2"} makes pages short. None removes one."""
    def change(exchange):
        path, _, query = exchange.path.partition("?")
        merged = {**dict(parse_qsl(query, keep_blank_values=True)), **changes}
        exchange.path = signing.target_of(
            unquote(path), {name: value for name, value in merged.items() if value is not None})
        return exchange.forward_changed()
    return change


def rewrite(pattern, replacement):
    """Changes the body of the gateway's reply."""
    def change(exchange):
        reply = exchange.forward()
        reply.body = re.sub(pattern, replacement, reply.body)
        return reply
    return change
