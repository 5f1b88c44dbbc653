"""The system check, through which `manage.py check` and `runserver` report mistakes in the setup."""

from typing import Any

from django.conf import settings
from django.core.checks import Error
from django.utils.module_loading import import_string

from scoutdi.app import components_of
from scoutdi.integrations.internal.django_middleware import STARTER, ScoutMiddleware
from scoutdi.integrations.internal.django_views import all_parameters
from scoutdi.integrations.internal.route_params import problems_of

_PATH = "'scoutdi.integrations.django.ScoutMiddleware'"
_WRAPPERS = ("scoutdi.integrations.wsgi.ScoutMiddleware", "scoutdi.integrations.asgi.ScoutMiddleware")


def check_setup(**arguments: object) -> list[Any]:
    """Return the errors in `MIDDLEWARE` and in the views' `Injected` parameters. The app is not started."""
    errors = []
    if wrappers := [path for path in settings.MIDDLEWARE if path in _WRAPPERS]:
        message = f"'{wrappers[0]}' wraps a whole application, and does not work in MIDDLEWARE."
        errors.append(Error(message, f"Replace it with {_PATH}.", id="scoutdi.E002"))
    elif not any(map(_is_scout_middleware, settings.MIDDLEWARE)):
        message = "ScoutMiddleware is missing, so views get no beans."
        errors.append(Error(message, f"List {_PATH} last in MIDDLEWARE.", id="scoutdi.E001"))
    if STARTER.app:
        for problem in problems_of(all_parameters(), components_of(STARTER.app).container.plan):
            place = f"{problem.file}:{problem.line}" if problem.line else problem.file
            errors.append(Error(problem.message, problem.hint, place, "scoutdi.E003"))
    return errors


def _is_scout_middleware(path: str) -> bool:
    try:
        middleware = import_string(path)
    except ImportError:  # Django reports that when it loads the middleware.
        return False
    return isinstance(middleware, type) and issubclass(middleware, ScoutMiddleware)
