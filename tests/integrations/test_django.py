"""The manual's recipe, under real servers."""

import httpx
import pytest

from tests.integrations.sites import port_of
from tests.run_page import BLOCK
from tests.support import PATIENCE, ROOT


@pytest.mark.parametrize("protocol", ["wsgi", "asgi"])
def test_the_recipe(files, serve, protocol):
    for _, title, block in BLOCK.findall((ROOT / "docs" / "web.md").read_text()):
        if protocol == "asgi":
            block = block.replace("wsgi", "asgi").replace('"notes.db"', '"notes.db", check_same_thread=False')
        if title:
            files.write(title, block)
    files.write("gunicorn.conf.py", "control_socket_disable = True\n")
    command = (
        ("gunicorn", "--preload", "--bind", "127.0.0.1:0")
        if protocol == "wsgi"
        else ("uvicorn", "--port", "0")
    )
    server = serve(*command, "mysite.wsgi:application")
    url = f"http://127.0.0.1:{port_of(server)}"
    headers = {"Host": "localhost", "X-User": "ada", "Accept-Language": "de", "X-Correlation-Id": "abc"}
    with httpx.Client(base_url=url, headers=headers, timeout=PATIENCE, trust_env=False) as client:
        refused = client.post("/notes", data={"text": "a very long note"})
        assert (refused.status_code, refused.text) == (400, "Das ist zu lang.")
        assert refused.headers["X-Correlation-Id"] == "abc"
        assert client.post("/notes", data={"text": "tea"}).json() == {"notes": ["tea"]}
        assert client.post("/notes", data={"text": "jam"}).json() == {"notes": ["tea", "jam"]}
    server.stop()
    assert "Traceback" not in server.stderr
