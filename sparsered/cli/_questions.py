"""``verify``, ``check`` and ``explain``."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import click

import sparsered as sr
from sparsered._support import counted
from sparsered.cli import _describe as describe
from sparsered.cli import _options as options
from sparsered.cli._console import Console, with_console
from sparsered.cli._inputs import read_model, saved_reduction, state_of
from sparsered.cli._outputs import Outputs
from sparsered.cli._quotient import (
    check_given_once,
    group_options,
    read_groups,
    read_weights,
    weights_option,
)

_MOST_BLOCKS = 12

_preserve = click.option(
    "--preserve",
    type=click.Choice(options.PRESERVE),
    help="What must agree. By default what a saved reduction keeps, and else multi-time.",
)


@click.command()
@click.argument("first")
@click.argument("second")
@_preserve
@options.observe
@options.rtol
@click.option("--horizon", type=click.IntRange(0), help="Look for differences in this many steps.")
@click.option("--budget", type=options.Number(0), help="Operations allowed, inf for no limit.")
@click.option("--exact", is_flag=True, help="Prove it in exact arithmetic, for simple fractions.")
@click.option("--both", is_flag=True, help="Read SECOND with the options below too.")
@options.loading
@with_console
def verify(
    console: Console,
    first: str,
    second: str,
    preserve: str | None,
    both: bool,
    loading: dict[str, Any],
    **settings: Any,
) -> int:
    """Check that two models give the same observations.

    If SECOND is a saved .npz reduction of FIRST, its certificate is replayed. The exit status is 1
    if they differ or the certificate fails. The options for reading apply to FIRST, except that
    --ctmc and --dtmc apply to both.
    """
    model, _, question = read_model(console, first, loading)
    result = None if both else saved_reduction(second)
    other: sr.Model | sr.Reduction
    if result is None:
        shared = {k: v for k, v in loading.items() if both or k == "continuous"}
        other = read_model(console, second, shared).model
    else:  # Its certificate can give a proof, but only against the model that it reduced.
        other = result if len(result.blocks) == model.n_states else result.model
    if preserve is None and result is None and question and question.modes != ("ordinary",):
        preserve = question.mode
    preserve = preserve or (result.preserve if result else "multi-time")
    console.stage("comparing the models")
    verdict = sr.equivalent(model, other, preserve, **settings)
    console.answer([str(verdict)], describe.verdict_facts(verdict))
    return 0 if verdict else 1


@click.command()
@click.argument("file")
@group_options
@options.kind
@weights_option("For --kind weighted. By default, as the starts first reach each state.")
@options.observe
@options.rtol
@options.output("Write the quotient by the coarsest lumpable refinement.")
@click.option("--map", metavar="FILE", help="Write that refinement as a CSV.")
@options.loading
@with_console
def check(
    console: Console,
    file: str,
    partition: str | None,
    block: tuple[str, ...],
    weights: str | None,
    output: str | None,
    format: str | None,
    map: str | None,
    loading: dict[str, Any],
    **settings: Any,
) -> int:
    """Check that a partition is lumpable.

    PARTITION is a file with the block of each state, such as --map writes. States that are not
    listed stay alone. The exit status is 1 if it is not lumpable, and the coarsest lumpable
    refinement is offered.
    """
    check_given_once(partition, block, weights)
    outputs = Outputs(output, format, map)
    outputs.check_places([file, partition, weights, *loading.values()])
    model = read_model(console, file, loading).model
    outputs.check_holds_result(model, settings["observe"], state_by_default=False)
    blocks = read_groups(model, partition, block)
    settings["weights"] = read_weights(model, blocks, weights)
    console.stage("checking the partition")
    verdict = sr.check_lumpability(model, blocks, **settings)
    lines = [str(verdict)]
    facts = {
        "lumpable": bool(verdict),
        "approximate": verdict.approximate,
        "kind": verdict.kind,
        "blocks": verdict.n_blocks,
        "defect": verdict.defect,
        "rtol": verdict.rtol,
        "witness": verdict.witness and asdict(verdict.witness),
        "message": str(verdict),
        "refinement_blocks": verdict.n_blocks,
        "written": outputs.paths,
    }
    if not verdict or outputs.paths:
        console.stage("refining the partition")
        refinement = verdict.refinement()
        facts["refinement_blocks"] = refinement.model.n_states
        outputs.write_result(console, model, refinement)
        if not verdict:
            lines.append(_offer(refinement, written=bool(outputs.paths)))
    console.answer(lines + outputs.lines(), facts)
    return 0 if verdict else 1


def _offer(refinement: sr.Reduction, *, written: bool) -> str:
    text = "The coarsest lumpable refinement has "
    text += counted(refinement.model.n_states, "block")
    if len(refinement.blocks) <= _MOST_BLOCKS:
        members = (describe.listed([str(s) for s in states]) for states in refinement.members)
        text += ": " + " ".join(f"{{{names}}}" for names in members)
    return text + ("." if written else ". --map FILE writes it, and -o FILE its quotient.")


@click.command()
@click.argument("file")
@click.argument("states", nargs=2, metavar="STATE STATE")
@click.option("--result", metavar="FILE", help="A saved .npz reduction, in place of a new one.")
@_preserve
@options.observe
@options.rtol
@options.loading
@with_console
def explain(
    console: Console,
    file: str,
    states: tuple[str, str],
    result: str | None,
    loading: dict[str, Any],
    **settings: Any,
) -> None:
    """Say why two states merge, or what tells them apart.

    A state is given by its name or by its number, from 0.
    """
    saved = None if result is None else sr.load_reduction(result)
    model = read_model(console, file, loading).model
    first, second = (state_of(model, text) for text in states)
    console.stage("comparing the states")
    explanation = sr.explain(model, first, second, result=saved, **settings)
    facts = asdict(explanation)
    facts["message"] = facts.pop("description")
    console.answer([str(explanation)], facts)
