"""Times moe-stream beside its peers in one run, and writes the tables and the plot of docs/performance.md."""

import os

# Before NumPy loads: every timing is on one thread unless it says otherwise.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = os.environ["POLARS_MAX_THREADS"] = "1"

import argparse
import re
import warnings
from pathlib import Path

import speed_files
import speed_peers
import speed_processes
import speed_queries
import speed_updates

DOCS = Path(__file__).parents[1] / "docs"
SECTIONS = {
    "update": lambda: speed_updates.throughput(DOCS / "images/speed.png"),
    "profile": speed_updates.profile,
    "rows": speed_updates.single_rows,
    "threads": speed_updates.threads,
    "designs": speed_updates.designs,
    "merge": speed_updates.merging,
    "polars": speed_peers.against_polars,
    "groups": speed_peers.many_groups,
    "peer": speed_queries.against_ppi_python,
    "queries": speed_queries.latency,
    "memory": speed_processes.memory,
    "duckdb": speed_peers.against_duckdb,
    "joins": speed_files.join_and_pivot,
    "filters": speed_files.filters,
    "partitions": speed_files.partitions,
    "files": speed_processes.many_files,
    "command": speed_processes.command_line,
    "start": speed_processes.start_up,
    "cluster": speed_processes.cluster,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    page = DOCS / "performance.md"
    for name in parser.parse_args().only:
        with warnings.catch_warnings():  # ppi-python silences all warnings when it is imported
            text = SECTIONS[name]()
        print(text, end="\n\n", flush=True)
        before, start, _, end, after = re.split(
            f"(<!-- {name} -->\n)(.*?)(<!-- end -->)", page.read_text(), maxsplit=1, flags=re.S
        )
        page.write_text(f"{before}{start}{text}\n{end}{after}")


if __name__ == "__main__":
    main()
