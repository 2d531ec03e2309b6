"""A simulated session, fed slowly enough to watch."""

import asyncio
import functools
import json
from contextlib import suppress

from fastapi import Request, Response

from seqgap import simulated
from seqgap.api import observations
from seqgap.api.context import call_of, context_of, sessions_of
from seqgap.api.routing import Routes
from seqgap.design import Design, parse_design
from seqgap.errors import Overloaded, SeqgapError
from seqgap.sessions.service import SessionService
from seqgap.sessions.transaction import Call
from seqgap.web.pages import redirect

routes = Routes()

_DESIGN = parse_design(simulated.DESIGN)
_MOST_AT_ONCE = 3
_PAUSE_SECONDS = 0.25


def truth_of(design: Design) -> dict[str, float] | None:
    """The ratios that were simulated, if this is the example's design."""
    return simulated.TRUTH if design.name == _DESIGN.name and design == _DESIGN else None


@routes.post("/ui/example", "write")
async def run_example(request: Request) -> Response:
    running = context_of(request).examples
    if len(running) >= _MOST_AT_ONCE:
        raise Overloaded("overloaded", "several examples are running; try again in a minute")
    sessions, call = sessions_of(request), call_of(request)._replace(key=None)
    creation = asyncio.create_task(sessions.create(call, _DESIGN))

    async def run() -> None:
        # If it is archived or the store fails, the example just ends.
        with suppress(SeqgapError):
            await _feed(sessions, call, (await creation)["id"])

    # Counted before anything is awaited, so that simultaneous requests cannot pass the limit.
    running.add(task := asyncio.create_task(run()))
    task.add_done_callback(running.discard)
    return redirect(request, f"sessions/{(await creation)['id']}")


async def _feed(sessions: SessionService, call: Call, session: str) -> None:
    batches = simulated.batches()
    for batch in batches:
        if sessions.watch.released:
            # The server is stopping, and the rest at once leaves no example running for good.
            rest = [batch, *batches]
            batch = {name: [value for each in rest for value in each[name]] for name in batch}
        body = json.dumps({"by_stream": batch}).encode()
        read = functools.partial(observations.decode, body)
        status = await sessions.observe(session, call, read, len(body))
        if status["decision"] == "stop":
            return
        await sessions.watch.wait(session, status["version"], _PAUSE_SECONDS)
