"""An app with an outbox, whose orders each have a job and an event."""

import json

from sqlalchemy import text

ADD = text("INSERT INTO orders VALUES (:id)")
LISTENER = "beans: {listener: {class: 'sample:Listener', observes: {on_shipped: 'sample:Shipped'}}}"


def write(cluster, more="", is_async=False, outbox=True, others=None, **keys):
    # A killed process loses nothing that it has written, so no commit needs to wait for the disk.
    quick = "%20-csynchronous_commit%3Doff" if cluster.server else "?synchronous=off"
    databases = {"main": {"url": cluster.url + quick, "async": is_async, **keys}, **(others or {})}
    store = {"database": "main"} if outbox else {"url": cluster.url}
    head = f"name: shop\ndatabases: {json.dumps(databases)}\ncluster: {json.dumps(store)}\n"
    cluster.project.write("app.yaml", head + more)
    cluster.sql("CREATE TABLE IF NOT EXISTS orders (id integer)")


def schedule(app, number, **keys):
    return app.jobs.schedule("sample:tick", name=str(number), **{"after_commit": True, **keys})


def publish(app, number):
    from sample import Shipped

    app.events.publish(Shipped(number))


def place(app, number, **keys):
    app.get("main").execute(ADD, {"id": number})
    publish(app, number)
    return schedule(app, number, **keys)


def stored(cluster):
    """The numbers of the orders, of the jobs and of the events."""
    messages = [json.loads(message) for (message,) in cluster.sql("SELECT message FROM scoutdi_events")]
    return (
        {number for (number,) in cluster.sql("SELECT id FROM orders")},
        {int(name) for (name,) in cluster.sql("SELECT name FROM scoutdi_jobs")},
        {int(message["correlation_id"]) for message in messages},
    )


def numbered(app, number):
    return app.context(correlation_id=str(number))
