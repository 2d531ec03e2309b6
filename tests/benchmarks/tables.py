"""Time and memory of `seqgap analyze` as a CSV file grows: python -m tests.benchmarks.tables

The command runs as a user runs it, on a terminal. The design allows no look before the last row,
so every row goes through the engine as well as the reader. The file has a row for each user. It
is read as a long table, in order of time, by arm, and by arm with its ids.

With --against, another checkout runs each line too, and the last column is the ratio of times.
"""

import json
import os
import pty
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import click

STREAMS = [f"variant-{number}" for number in range(10)]
PART = 100_000
FLAGS = {
    "long": [],
    "--time": ["--time", "time"],
    "--arm": ["--arm", "stream", "--metric", "value"],
    "--id-column": ["--arm", "stream", "--metric", "value", "--id-column", "user_id"],
}


def write_table(path, rows):
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    rng = np.random.default_rng(0)
    with open(path, "wb") as file:
        for start in range(0, rows, PART):
            size = min(PART, rows - start)
            part = {
                "user_id": np.arange(start, start + size),
                "time": rng.integers(1_735_689_600, 1_738_368_000, size).astype("datetime64[s]"),
                "stream": rng.choice(STREAMS, size),
                "value": rng.lognormal(3, 1, size).round(2),
            }
            options = pyarrow.csv.WriteOptions(include_header=start == 0)
            pyarrow.csv.write_csv(pa.table(part), file, options)


def measure(folder, rows, flags, checkout=None):
    """Seconds on the clock and on the processor, peak MiB, and the progress bar's steps."""
    design = {
        "min_observations": rows,
        "model": {"type": "means", "alternative": 1.01},
        "hypotheses": [{"id": name, "control": STREAMS[0]} for name in STREAMS[1:]],
    }
    (folder / "design.json").write_text(json.dumps(design))
    command = [sys.executable, "-m", "seqgap", "analyze", "table.csv", "--design", "design.json"]
    source = {"PYTHONPATH": str(checkout.resolve() / "service")} if checkout else {}
    screen, terminal = pty.openpty()
    started, drawn = time.perf_counter(), b""
    process = subprocess.Popen(
        [*command, "--json", *flags],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"} | source,
    )
    os.close(terminal)
    with suppress(OSError):  # how Linux says that the other end has closed
        while data := os.read(screen, 1 << 16):
            drawn += data
    os.close(screen)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    if status or json.loads(output)["observations"] != rows:
        raise click.ClickException(f"the analysis failed: {drawn.decode()[-500:]}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    steps = len(set(re.findall(rb"\d+%", drawn)))
    return seconds, usage.ru_utime + usage.ru_stime, peak, steps


@click.command(help=__doc__)
@click.option("--rows", default=10_000_000, show_default=True, help="Of the largest file.")
@click.option("--against", type=click.Path(exists=True, path_type=Path), help="A checkout.")
def main(rows, against):
    print(f"{'rows':>12} {'flags':<12} {'seconds':>8} {'cpu':>6} {'peak MiB':>9} {'bar steps':>10}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for size in (100, rows // 10, rows):
            # In another process, as a child's peak memory starts from its parent's.
            code = (
                f"from {__spec__.name} import write_table as w; w({name!r} + '/table.csv', {size})"
            )
            subprocess.run([sys.executable, "-c", code], check=True)
            for label, flags in FLAGS.items():
                seconds, cpu, peak, steps = measure(folder, size, flags)
                line = f"{size:12,} {label:<12} {seconds:8.2f} {cpu:6.2f} {peak:9.0f} {steps:10}"
                if against:
                    line += f" {cpu / measure(folder, size, flags, against)[1]:6.2f}x the cpu"
                print(line, flush=True)


if __name__ == "__main__":
    main()
