"""``batch``."""

from typing import Any

import click

import sparsered as sr
from sparsered._support import counted
from sparsered.cli import _options as options
from sparsered.cli._approximate import limits
from sparsered.cli._console import Console, with_console

_MOST_FAILURES = 10


@click.command()
@click.argument("paths", nargs=-1, required=True)
@click.option(
    "-o", "--output", metavar="FILE", required=True, help="The rows, as .csv or as .jsonl."
)
@click.option(
    "--workers", type=click.IntRange(1), help="Local processes. By default one for each core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option(
    "--timeout",
    type=options.Number(0, min_open=True),
    help="Seconds allowed for each model, and for a wait on a cluster without workers.",
)
@click.option("--retry", is_flag=True, help="Run again the models that have an error row.")
@limits
@options.preserve
@options.method
@options.observe
@options.budget
@options.rtol
@options.loading
@with_console
def batch(
    console: Console, paths: tuple[str, ...], output: str, loading: dict[str, Any], **settings: Any
) -> int:
    """Reduce many models, with one row for each.

    PATHS are model files, folders to search, and manifests: CSV files with the columns file,
    constants and property. With --error or --states they are approximated.
    The same command resumes an interrupted batch.
    The exit status is 1 if any model has an error row.
    """
    rows = sr.batch(paths, output, load_options=loading, progress=console.stage, **settings)
    failures = [row for row in rows if row["status"] != "ok"]
    lines = [
        f"{row['status']}: {row['error']}"
        if row["error"].startswith(row["file"])
        else f"{row['status']}: {row['file']}: {row['error']}"
        for row in failures[:_MOST_FAILURES]
    ]
    if len(failures) > _MOST_FAILURES:
        lines.append(f"({counted(len(failures) - _MOST_FAILURES, 'more error row')})")
    approximate = sum(bool(row["approximate"]) for row in rows)
    aside = f" ({approximate:,} approximately)" if approximate else ""
    lines.append(
        f"{counted(len(rows), 'model')}: {len(rows) - len(failures):,} reduced{aside}, "
        f"{len(failures):,} failed. The rows are in {output}"
    )
    console.answer(lines, {"rows": rows})
    return 1 if failures else 0
