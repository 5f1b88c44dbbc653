"""A bean whose async factory and cleanup use Django's database."""

from collections.abc import AsyncIterator

from asgiref.sync import sync_to_async
from django.db import connection


def query():
    with connection.cursor() as cursor:
        cursor.execute("SELECT 7")
        return cursor.fetchone()[0]


class Stock(int): ...


async def stock() -> AsyncIterator[Stock]:
    yield Stock(await sync_to_async(query)())
    await sync_to_async(query)()
