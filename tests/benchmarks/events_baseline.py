"""A plain FastAPI endpoint that stores raw events: seqgap's rows and indexes, and one commit."""

import itertools
import json
import sqlite3
import sys
import time
from typing import Any

import uvicorn
from fastapi import FastAPI
from pydantic import AwareDatetime, BaseModel
from sqlalchemy import create_engine

from seqgap.api.server import UVICORN_OPTIONS, listen, url_of
from seqgap.storage.events import events

INSERT = (
    "INSERT OR IGNORE INTO events (project, seq, arrived, time, unit, anonymous, event, "
    "experiment, variant, id, properties) VALUES ('', ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
)


class Event(BaseModel):
    unit: str | None = None
    anonymous: str | None = None
    time: AwareDatetime
    event: str | None = None
    experiment: str | None = None
    variant: str | None = None
    id: str | None = None
    properties: dict[str, Any] | None = None


class Events(BaseModel):
    events: list[Event]


def main(path):
    events.create(create_engine(f"sqlite:///{path}"))
    database = sqlite3.connect(path)
    database.execute("PRAGMA journal_mode=WAL")
    database.execute("PRAGMA synchronous=FULL")
    app, numbers = FastAPI(), itertools.count(1)

    @app.post("/v1/events")
    async def post_events(body: Events):
        now = time.time_ns() // 1000
        rows = [
            (
                *(next(numbers), now, round(e.time.timestamp() * 1e6), e.unit, e.anonymous),
                *(
                    e.event,
                    e.experiment,
                    e.variant,
                    e.id,
                    e.properties and json.dumps(e.properties),
                ),
            )
            for e in body.events
        ]
        with database:
            stored = database.executemany(INSERT, rows).rowcount
        return {"received": len(rows), "stored": stored}

    listener = listen("127.0.0.1", 0)
    print(url_of(listener), flush=True)
    uvicorn.Server(uvicorn.Config(app, **UVICORN_OPTIONS)).run([listener])


if __name__ == "__main__":
    main(sys.argv[1])
