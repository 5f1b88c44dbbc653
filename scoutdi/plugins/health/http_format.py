"""Reads an HTTP/1 request and writes a response, as far as probes and scrapes need."""

import re
from http.client import responses
from urllib.parse import unquote

from scoutdi.plugins import Request, Response

HEAD_LIMIT = 16 * 1024
BODY_LIMIT = 64 * 1024

_END_OF_HEAD = re.compile(rb"\n\r?\n")
_REQUEST_LINE = re.compile(r"([A-Za-z]+) (?:https?://[^/ ]+)?(/[^? ]*)(?:\?([^ ]*))? HTTP/1\.[01]")
_HEADER = re.compile(r"([-!#$%&'*+.^_`|~0-9A-Za-z]+):([^\r\n]*)")
_LENGTH = re.compile(r"[0-9]{1,18}")


def refusal(status: int) -> Response:
    body = responses[status].encode()
    return Response(status, body, {"Content-Type": "text/plain", "Content-Length": str(len(body))})


def parse_request(data: bytes | bytearray) -> Request | Response | None:
    """Return the request in `data`, or the response that refuses it, or None if more has to come."""
    end = _END_OF_HEAD.search(data, 0, HEAD_LIMIT)
    if end is None:
        return refusal(431) if len(data) >= HEAD_LIMIT else None
    first, *lines = (line.removesuffix("\r") for line in data[: end.start()].decode("latin-1").split("\n"))
    start = _REQUEST_LINE.fullmatch(first)
    headers = [(header[1], header[2].strip()) for line in lines if (header := _HEADER.fullmatch(line))]
    if start is None or len(headers) < len(lines):
        return refusal(400)
    if any(name.lower() == "transfer-encoding" for name, _ in headers):
        return refusal(411)
    length = ",".join(value for name, value in headers if name.lower() == "content-length") or "0"
    if not _LENGTH.fullmatch(length):
        return refusal(400)
    if int(length) > BODY_LIMIT:
        return refusal(413)
    body = bytes(data[end.end() : end.end() + int(length)])
    if len(body) < int(length):
        return None
    return Request(start[1], unquote(start[2]), start[3] or "", headers, body=body)


def format_response(response: Response, *, has_body: bool = True) -> bytes:
    """Return the bytes of a response that has all its headers, and that ends its connection."""
    lines = [f"{name}: {value}" for name, value in {**response.headers, "Connection": "close"}.items()]
    head = "\r\n".join([f"HTTP/1.1 {response.status} {responses.get(response.status, '')}", *lines, "", ""])
    return head.encode("latin-1") + (response.body if has_body else b"")
