"""Reads an app's metrics as Prometheus would, with prometheus_client's own parser."""

import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from scoutdi.plugins import Endpoint, Request

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Scrape:
    def __init__(self, text):
        self.text = text
        self.families = list(text_string_to_metric_families(text))

    @classmethod
    def of(cls, app):
        [endpoint] = [each for each in app.all(Endpoint) if each.path == "/metrics"]
        response = endpoint.respond(Request("GET", "/metrics"))
        assert response.status == 200
        return cls(response.body.decode())

    @classmethod
    def at(cls, port):
        with _DIRECT.open(f"http://127.0.0.1:{port}/metrics", timeout=30) as response:
            assert response.headers["Content-Type"].startswith("text/plain; version=0.0.4")
            return cls(response.read().decode())

    def series(self, name, **labels):
        return [
            sample
            for family in self.families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]

    def value(self, name, **labels):
        """That of the only such series."""
        found = self.series(name, **labels)
        assert len(found) == 1, f"{name} {labels} in:\n{self.text}"
        return found[0].value
