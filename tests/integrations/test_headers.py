import pytest
from werkzeug.test import Client

import scoutdi
from scoutdi.integrations.wsgi import ScoutMiddleware


@pytest.fixture
def ask(app):
    def web_app(environ, start_response):
        start_response("200 OK", [("X-Correlation-Id", "the app's own")])
        context = scoutdi.current_context()
        return [f"{context.locale} {context.correlation_id}".encode()]

    def ask(**headers):
        reply = Client(ScoutMiddleware(web_app, app)).get(environ_overrides=headers)
        locale, correlation_id = reply.text.split()
        assert reply.headers.getlist("X-Correlation-Id") == [correlation_id]
        return locale, correlation_id

    with app:
        yield ask


@pytest.mark.parametrize(
    ("accepted", "locale"),
    [
        ("", "en"),
        ("DE-ch", "de"),
        ("fr", "fr_CH"),
        ("it, de;q=0.5, en;q=0.4", "de"),
        ("de;q=0.3, fr-CH ; Q=0.9", "fr_CH"),
        ("en-US,en;q=0.9,de;q=0.8", "en"),
        ("de;q=0", "en"),
        ("fr, fr-CH;q=0, de;q=0.1", "de"),
        ("en;q=0, *", "de"),
        ("*, de;q=0.5", "en"),
        ("ja", "en"),
        ("de;q=nan, de;q=7, de;q=, ../de, ;;, fr;q=0.1", "fr_CH"),
        ("xx," * 5000 + "de", "en"),
    ],
    ids=lambda value: value[:40],
)
def test_the_locale_is_the_best_liked_one_that_has_texts(ask, accepted, locale):
    assert ask(HTTP_ACCEPT_LANGUAGE=accepted)[0] == locale


def test_a_new_translation_is_offered_after_a_reload(ask, app, files):
    assert ask(HTTP_ACCEPT_LANGUAGE="it")[0] == "en"
    files.write("Texts_it.properties", "hello=Ciao\n")
    app.reload()
    assert ask(HTTP_ACCEPT_LANGUAGE="it")[0] == "it"


@pytest.mark.parametrize("sent", ["abc-123", "0af7651916cd43dd8448eb211c80319c", "Root=1-67891233"])
def test_a_well_formed_correlation_id_is_kept(ask, sent):
    assert ask(HTTP_X_CORRELATION_ID=sent)[1] == sent


@pytest.mark.parametrize("sent", ["", "a b", "a\n", "a\r\nSet-Cookie:x", "<b>", "ä", "a,b", "a" * 129])
def test_any_other_is_replaced_by_a_new_one(ask, sent):
    first, second = (ask(HTTP_X_CORRELATION_ID=sent)[1] for _ in range(2))
    assert first != second
    assert len(first) == 32
