"""A client for the probes."""

import http.client
import json
import re
import socket

from tests.support import PATIENCE, eventually


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def fetch(port, path, method="GET", body=None):
    """The status, the body and the headers."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request(method, path, body)
        response = connection.getresponse()
        return response.status, response.read(), response.headers
    finally:
        connection.close()


def probe(port, name="ready"):
    status, body, _ = fetch(port, f"/health/{name}")
    reply = json.loads(body)
    assert status == (200 if reply["status"] == "up" else 503)
    return reply


def is_refused(port):
    try:
        socket.create_connection(("127.0.0.1", port), PATIENCE).close()
    except ConnectionRefusedError:
        return True
    return False


def port_in(process, words="Health probes on"):
    return int(eventually(lambda: re.search(rf"{words} http://127.0.0.1:(\d+)", process.stderr), words)[1])
