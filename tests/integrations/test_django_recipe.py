"""The recipe that the manual gave before Django had an integration. Those who copied it still rely on it."""

import httpx
import pytest

from tests.integrations.sites import port_of
from tests.run_page import BLOCK
from tests.support import PATIENCE, ROOT

RECIPE = {
    "mysite/container.py": '''
from django.http import HttpResponse

import scoutdi
from scoutdi.integrations.wsgi import record_error

app = scoutdi.load("app.yaml")


class Scout:
    """Last in MIDDLEWARE, where the user is known."""

    def __init__(self, get_response):
        self.get_response = get_response

    def __call__(self, request):
        # With django.contrib.auth, take both from request.user.
        with app.context(subject=request.headers.get("X-User"), roles=["author"]):
            return self.get_response(request)

    def process_exception(self, request, error):
        record_error(error)
        if isinstance(error, scoutdi.VetoError):
            status = 403 if isinstance(error, scoutdi.AccessDeniedError) else 400
            return HttpResponse(str(error), status=status, content_type="text/plain; charset=utf-8")
''',
    "mysite/settings.py": """
SECRET_KEY = "only an example"
ALLOWED_HOSTS = ["localhost"]
ROOT_URLCONF = "mysite.urls"
MIDDLEWARE = ["mysite.container.Scout"]
""",
    "mysite/urls.py": """
from django.http import JsonResponse
from django.urls import path

from mysite.container import app
from notes import Notes


def add(request):
    notes = app.get(Notes)
    notes.add(request.POST["text"])
    return JsonResponse({"notes": notes.all()})


urlpatterns = [path("notes", add)]
""",
    "mysite/wsgi.py": """
import os

from django.core.wsgi import get_wsgi_application

from mysite.container import app
from scoutdi.integrations.wsgi import ScoutMiddleware

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "mysite.settings")
application = ScoutMiddleware(get_wsgi_application(), app)
""",
}


@pytest.mark.parametrize("protocol", ["wsgi", "asgi"])
def test_the_recipe(files, serve, protocol):
    example_app = {title: block for _, title, block in BLOCK.findall((ROOT / "docs" / "web.md").read_text())}
    for title, block in {**example_app, **RECIPE}.items():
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
