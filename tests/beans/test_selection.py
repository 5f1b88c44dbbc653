from abc import ABC
from typing import Annotated, Generic, NewType, Protocol, TypeVar

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scoutdi import AmbiguousBeanError, ManifestError, NoSuchBeanError, Qualifier

T = TypeVar("T")


class Service: ...


class Impl(Service): ...


class Mod(Impl): ...


class Special(Impl): ...


class Another(Special): ...


class Stranger: ...


FAMILY = Impl, Mod, Special, Another, Stranger


def types(instances):
    return [type(each) for each in instances]


def test_exact_class_order_and_replacement(project):
    app = project.start(
        """
        beans:
          impl: m:Impl
          mod: {class: "m:Mod", order: 4500}
          special: {class: m.Special, order: 4000}
          another: {class: "m:Another", replaces: special}
        """,
        *FAMILY,
    )
    assert types(map(app.get, [Service, Special, Impl, "special"])) == [Another, Another, Impl, Another]
    assert types(app.all(Service)) == [Another, Mod, Impl]


def test_a_tie_is_an_error_for_opt_too(project):
    app = project.start("beans: {mod: m.Mod, special: m.Special}", *FAMILY)
    for look_up in (app.get, app.opt):
        with pytest.raises(AmbiguousBeanError) as raised:
            look_up(Service)
        assert raised.value.candidates == ("mod", "special")
    assert types(app.all(Service)) == [Mod, Special]


def test_nothing_found(project):
    app = project.start("beans: {mailer: m.Mod}", *FAMILY)
    assert (app.opt(Stranger), app.opt("other"), app.all(Stranger)) == (None, None, [])
    with pytest.raises(NoSuchBeanError, match="did you mean 'mailer'"):
        app.get("mailr")
    with pytest.raises(NoSuchBeanError, match="no bean is a Stranger"):
        app.get(Stranger)


def test_the_result_of_all_cannot_be_spoilt(project):
    app = project.start("beans: {mod: {class: m.Mod, scope: singleton}}", *FAMILY)
    with pytest.raises(TypeError, match="copy it"):
        app.all(Service).clear()
    assert app.all(Service) == [app.get(Mod)]


def test_an_unrelated_replacer_answers_to_the_types_of_the_whole_chain(project):
    app = project.start(
        """
        beans:
          last: {class: m.Stranger, replaces: middle}
          first: {class: m.Mod, scope: application}
          middle: {class: m.Special, replaces: first}
        """,
        *FAMILY,
    )
    assert {app.get(key) for key in ("first", "middle", "last", Mod, Special, Service)} == {app.get(Stranger)}
    assert app.all(Service) == [app.get(Stranger)]


def test_a_replacer_inherits_arguments_and_methods_only_where_it_has_them(project):
    class Smtp:
        def __init__(self, host: str, port: int):
            raise AssertionError("a replaced bean is never built")

        def close(self): ...

    class Console:
        def __init__(self, port: int):
            self.port = port

    for args in ("{host: mx, port: 25}", "[mx, 25]"):
        app = project.start(
            f"""
            beans:
              smtp: {{class: m.Smtp, args: {args}, scope: application, eager: true, destroy: close,
                     attributes: {{host: x}}}}
              console: {{class: m.Console, replaces: smtp}}
            """,
            Smtp,
            Console,
        )
        assert vars(app.get("smtp")) == {"port": 25}
        assert app.get("smtp") is app.get("console")
        app.stop()


def test_a_replaced_bean_may_need_a_module_that_is_absent(project, caplog):
    app = project.start("beans: {real: 'absent_sdk:Client', fake: {class: m.Mod, replaces: real}}", Mod)
    assert type(app.get("real")) is Mod
    assert "there is no module 'absent_sdk'" in caplog.text


def test_replacing_a_bean_that_is_switched_off(project):
    manifest = (
        "beans: {real: {class: 'gone:X', when: {importable: gone}}, fake: {class: m.Mod, replaces: real}}"
    )
    assert type(project.start(manifest, Mod).get("real")) is Mod


def test_protocols_qualifiers_new_types_and_registered_classes(project):
    class Greets(Protocol):
        def greet(self): ...

    class Virtual(ABC): ...  # noqa: B024

    Virtual.register(Special)
    project.define(Dsn=NewType("Dsn", str))
    app = project.start(
        """
        beans:
          mod: {class: m.Mod, provides: m.Greets, qualifiers: [fast, local]}
          special: {class: m.Special, qualifiers: local}
          dsn: {value: 1.10, provides: "m:Dsn"}
        """,
        Greets,
        *FAMILY,
    )
    assert types([app.get(Greets), app.get(Virtual)]) == [Mod, Special]
    assert type(app.get(Annotated[Service, Qualifier("fast"), Qualifier("local")])) is Mod
    assert types(app.all(Annotated[Service, Qualifier("local")])) == [Mod, Special]
    assert app.get(__import__("m").Dsn) == "1.10"


def test_generics(project):
    class Repo(Generic[T]): ...

    class SqlRepo(Repo[T]): ...

    class Mods(SqlRepo[Mod]): ...

    class FastMods(Mods): ...

    class Screen(Generic[T]):
        def __init__(self, repo: Repo[T]):
            self.repo = repo

    class ModScreen(Screen[Mod]): ...

    def specials() -> Repo[Special]:
        return Repo()

    app = project.start(
        "beans: {any: m.SqlRepo, mods: m.FastMods, specials: {factory: 'm:specials'}, screen: m.ModScreen}",
        *(SqlRepo, FastMods, specials, ModScreen),
    )
    assert types(map(app.get, [Repo[Mod], Repo[Special], Repo[Stranger]])) == [FastMods, Repo, SqlRepo]
    assert type(app.get(ModScreen).repo) is FastMods
    assert len(app.all(Repo)) == 3


@st.composite
def hierarchies(draw):
    classes = [type("C0", (), {})]
    for number in range(1, draw(st.integers(1, 6))):
        classes.append(type(f"C{number}", (draw(st.sampled_from([object, *classes])),), {}))
    beans = []
    for number in range(draw(st.integers(1, 7))):
        replaces = draw(st.none() | st.integers(0, number - 1)) if number else None
        beans.append(
            (
                number,
                draw(st.sampled_from(classes)),
                draw(st.sampled_from([None, 1, 2, 5000, 6000])),
                replaces,
            )
        )
    return classes, draw(st.permutations(beans))


class Model:
    """The rules, as plainly as they can be written."""

    def __init__(self, beans):
        self.declared = [number for number, *_ in beans]
        self.cls = {number: cls for number, cls, _, _ in beans}
        self.own_order = {number: order for number, _, order, _ in beans}
        self.replaces = {number: replaces for number, _, _, replaces in beans}

    def order(self, bean):
        replaced = self.replaces[bean]
        return self.own_order[bean] or (5000 if replaced is None else self.order(replaced))

    def lowest(self, beans):
        return [bean for bean in beans if self.order(bean) == min(map(self.order, beans))]

    def replacers(self, bean):
        return self.lowest([other for other in self.declared if self.replaces[other] == bean])

    def final(self, bean):
        return self.final(self.replacers(bean)[0]) if self.replacers(bean) else bean

    def all(self, cls):
        found = {self.final(bean) for bean in self.declared if issubclass(self.cls[bean], cls)}
        return sorted((bean for bean in self.declared if bean in found), key=self.order)

    def get(self, cls):
        exact = {self.final(bean) for bean in self.declared if self.cls[bean] is cls}
        return self.lowest(exact or self.all(cls))


@settings(max_examples=150)
@given(hierarchies())
def test_selection_agrees_with_a_naive_model(project, hierarchy):
    classes, beans = hierarchy
    model, lines = Model(beans), ["beans:"]
    for number, cls, order, replaces in beans:
        extra = (f", order: {order}" if order else "") + (
            "" if replaces is None else f", replaces: b{replaces}"
        )
        lines.append(f"  b{number}: {{class: m.{cls.__name__}, attributes: {{number: {number}}}{extra}}}")
    for cls in classes:
        cls.number = None
    if any(len(model.replacers(bean)) > 1 for bean in model.declared):
        with pytest.raises(ManifestError, match="ambiguous-replacement"):
            project.load("\n".join(lines), *classes)
        return
    with project.load("\n".join(lines), *classes) as app:
        for bean in model.declared:
            assert (
                app.get(f"b{bean}").number
                == app.container.providers[f"b{bean}"]().number
                == model.final(bean)
            )
        for cls in classes:
            assert [each.number for each in app.all(cls)] == model.all(cls)
            if len(winners := model.get(cls)) == 1:
                assert app.get(cls).number == winners[0]
            else:
                with pytest.raises(AmbiguousBeanError if winners else NoSuchBeanError):
                    app.get(cls)


def test_all_has_registered_classes_beside_real_subclasses(project):
    class Virtual(ABC): ...  # noqa: B024

    class Real(Virtual): ...

    Virtual.register(Mod)
    assert types(project.start("beans: {mod: m.Mod, real: m.Real}", Mod, Real).all(Virtual)) == [Mod, Real]
