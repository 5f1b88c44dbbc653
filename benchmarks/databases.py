"""A transactional insert on SQLite through a bean, beside bare SQLAlchemy."""

from dataclasses import dataclass

from measuring import US, Row, app_from, folder_with, least_nanoseconds
from sqlalchemy import create_engine, event, func, select, text
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column, sessionmaker

BARE = "SQLAlchemy"
INSERT = text("insert into items (name) values (:name)")
MANIFEST = """
databases: {main: {url: "sqlite:///shop.db?synchronous=%s"}}
beans: {stock: {class: "databases:Stock", scope: application, transaction: required}}
"""


class Base(DeclarativeBase):
    pass


class Item(Base):
    __tablename__ = "items"
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]


@dataclass
class Stock:
    db: Session

    def add(self):
        self.db.add(item := Item(name="pen"))
        return item

    def insert(self):
        return self.db.execute(INSERT, {"name": "pen"}).lastrowid


class BareStock:
    """It has the same settings, but leaves BEGIN to the driver, which is the fastest way."""

    def __init__(self, synchronous):
        self.engine = create_engine(
            f"sqlite:///{folder_with({}) / 'shop.db'}",
            pool_pre_ping=True,
            pool_recycle=3600,
            hide_parameters=True,
        )
        pragmas = f"pragma foreign_keys = on; pragma journal_mode = wal; pragma synchronous = {synchronous}"
        event.listen(self.engine, "connect", lambda connection, _: connection.executescript(pragmas).close())
        self.sessions = sessionmaker(self.engine, expire_on_commit=False)

    def add(self):
        with self.sessions.begin() as db:
            db.add(item := Item(name="pen"))
            return item

    def insert(self):
        with self.sessions.begin() as db:
            return db.execute(INSERT, {"name": "pen"}).lastrowid


def measure(quick):
    for synchronous, disk in (("full", "with fsync"), ("off", "without fsync")):
        bare = BareStock(synchronous)
        with app_from(MANIFEST % synchronous) as app:
            engines = app.get("main_engine"), bare.engine
            for engine in engines:
                Base.metadata.create_all(engine)
            for call, what in (("add().id", "an ORM object"), ("insert()", "one SQL statement")):
                stocks = {US: app.get("stock"), BARE: bare}
                contenders = {name: (f"r = stock.{call}", {"stock": stock}) for name, stock in stocks.items()}
                times = least_nanoseconds(contenders, lambda a, b: b == a + 1, 1 if quick else 300)
                results = {name: nanoseconds / 1000 for name, nanoseconds in times.items()}
                yield Row(f"Transactional insert on SQLite: {what}, {disk}", "µs", results, 1.15)
            for engine in engines:
                with engine.connect() as connection:
                    if connection.scalar(select(func.count(Item.id))) < 8:
                        raise AssertionError("the inserts were not committed")
        bare.engine.dispose()
