"""`seqgap demo`."""

import logging
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import click
import httpx
from rich import box
from rich.console import Console
from rich.table import Table

from seqgap import simulated
from seqgap.cli.experiment_report import print_result

_BATCHES_PER_LINE = 5
_MEANING = {"rejected": "rejected: it helps", "accepted": "accepted: under 20%"}


@click.command()
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
@click.option("--keep", is_flag=True, help="Go on serving afterwards, to look at the dashboard.")
def command(seed: int, keep: bool) -> None:
    """Run simulated tests through a real server, and compare its answers with the truth."""
    console = Console(highlight=False, markup=False)
    with _server() as url, httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        console.print(f"Posting simulated users to a temporary server at {url}.")
        _experiment(http, console, seed)
        _weighted_session(http, console, seed)
        if not keep:
            console.print("\nTry another --seed, or --keep to see both in the dashboard.")
            return
        console.print(f"\nSee both at {url}. Ctrl-C ends the server and deletes its data.")
        with suppress(KeyboardInterrupt):
            threading.Event().wait()


@contextmanager
def _server() -> Iterator[str]:
    from seqgap.api import server
    from seqgap.api.context import Context, Settings
    from seqgap.api.logs import Log
    from seqgap.storage.location import open_database

    with (
        tempfile.TemporaryDirectory() as folder,
        server.listen("127.0.0.1", 0) as listener,
        open_database(str(Path(folder, "demo.db"))) as database,
        closing(Log(logging.ERROR)) as log,
    ):
        running = server.Server(Context(database, Settings()), log)
        url, thread = (
            server.url_of(listener),
            threading.Thread(target=running.run_on, args=[listener]),
        )
        thread.start()
        try:
            yield url
        finally:
            running.should_exit = True
            thread.join()


def _post(http: httpx.Client, path: str, body: object) -> Any:
    return http.post(path, json=body).raise_for_status().json()


def _experiment(http: httpx.Client, console: Console, seed: int) -> None:
    console.print("\n1. From raw events to a recommendation", style="bold")
    console.print(
        "A shop tries two new checkouts for up to two weeks. The goal is conversion, and latency "
        "is a guardrail. In the first week, only harm is declared.\n"
    )
    design = simulated.shop_design()
    result = _post(http, "/v1/experiments", design)
    for day, (events, midnight) in enumerate(simulated.shop_days(design, seed), 1):
        _post(http, "/v1/events", {"events": events})
        result = _post(http, f"/v1/experiments/{design['key']}/advance", {"to": midnight})
        advice = "  ".join(f"{name}: {each:9}" for name, each in result["recommendations"].items())
        click.echo(f"day {day:<2} {sum(result['units'].values()):>7,} users  {advice}".rstrip())
        if result["decision"] == "stop":
            break
    console.print()
    print_result(result)
    changes = [
        f"{variant} changes {metric} by {ratio - 1:+.0%}"
        for variant, truth in simulated.SHOP_TRUTH.items()
        for metric, ratio in truth.items()
        if ratio != 1
    ]
    console.print(f"The truth: {', '.join(changes)}, and nothing else differs.")


def _weighted_session(http: httpx.Client, console: Console, seed: int) -> None:
    console.print("\n2. A weighted session, on one number for each user", style="bold")
    console.print(
        f"Does any of {len(simulated.TRUTH)} variants lift conversion by 20%? The stepwise "
        "procedure gives each its own verdict, with the weights of Bose and Bartroff's paper: the "
        "favourite needs less evidence. The lines show each variant's evidence of an effect.\n"
    )
    status = _post(http, "/v1/sessions", simulated.DESIGN)
    path = f"/v1/sessions/{status['id']}"
    for number, batch in enumerate(simulated.batches(seed), 1):
        status = _post(http, f"{path}/observations", {"by_stream": batch})
        items = http.get(f"{path}/hypotheses").raise_for_status().json()["items"]
        if status["decision"] == "stop":
            break
        if number % _BATCHES_PER_LINE == 0:
            each = "  ".join(f"{item['id']} {item['evidence']['effect']:+z.0f}" for item in items)
            click.echo(f"{status['observations']:>7,} users  {each}")
    guarantee = status["guarantee"]
    console.print(f"\nDecision: {status['decision']}, after {status['observations']:,} users.\n")
    console.print(_against_truth(items))
    console.print(
        f"\nThe design bounds the chance of any false rejection by {guarantee['type_1']:.0%}, and "
        f"of missing any lift of 20% or more by {guarantee['type_2']:.0%} ({guarantee['kind']})."
    )


def _against_truth(items: list[dict[str, Any]]) -> Table:
    heads = "variant", "weight", "verdict", "at user", "estimate", "truth", ""
    table = Table(
        *heads, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for item in items:
        truth, verdict = simulated.TRUTH[item["id"]], item["verdict"]
        cells = ["undecided", "", f"{item['estimate'] - 1:+.0%}", f"{truth - 1:+.0%}", ""]
        if verdict != "undecided":
            cells[:2] = _MEANING[verdict], f"{item['decided_at']:,}"
            cells[4] = "right" if (verdict == "rejected") == (truth > 1) else "WRONG"
        table.add_row(item["id"], f"{item['weight']:g}", *cells)
    return table
