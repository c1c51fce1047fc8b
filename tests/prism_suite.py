"""Thirteen chains of the PRISM Benchmark Suite (Kwiatkowska, Norman and Parker, QEST 2012).

Only the constants, properties and answers are kept here. Storm builds the chains from the suite's
own model files, which are not part of this project.
"""

from pathlib import Path
from typing import NamedTuple


class Case(NamedTuple):
    file: str
    constants: str
    goal: str
    property: str
    value: float
    #: States of the chain, and after ordinary lumping, multi-time and single-time reduction.
    sizes: tuple[int, int, int, int]


CASES = {
    "brp": Case(
        "brp.pm",
        "N=2048,MAX=5",
        "s=5",
        'P=? [ F "goal" ]',
        1.4342578167125856e-06,
        (157_704, 83_977, 63_492, 63_492),
    ),
    "crowds": Case(
        "crowds.pm",
        "TotalRuns=5,CrowdSize=15",
        "observe0>1",
        'P=? [ F "goal" ]',
        0.09216125280502316,
        (572_153, 81, 73, 73),
    ),
    "egl": Case(
        "egl.pm", "N=6,L=4", "!kA & kB", 'P=? [ F "goal" ]', 0.5078125, (258_849, 124, 99, 99)
    ),
    "nand": Case(
        "nand.pm",
        "N=40,K=1",
        "s=4 & z/N<0.1",
        'P=? [ F "goal" ]',
        0.28648730828561797,
        (1_004_862, 559_699, 483, 482),
    ),
    "herman": Case(
        "herman13.pm",
        "",
        "",
        'R{"steps"}=? [ F "stable" ]',
        24.615385884120315,
        (8_192, 190, 190, 190),
    ),
    "leader": Case(
        "leader_sync6_6.pm",
        "",
        "",
        'R{"num_rounds"}=? [ F "elected" ]',
        1.0579591841247007,
        (234_210, 14, 8, 8),
    ),
    "cluster": Case(
        "cluster.sm",
        "N=128",
        "",
        'P=? [ F[1,1] !"premium" ]',
        7.925125711915578e-05,
        (597_012, 298_893, 298_893, 208_077),
    ),
    "embedded": Case(
        "embedded.sm",
        "MAX_COUNT=8",
        "",
        'P=? [ !"down" U<=43200 "fail_main" ]',
        0.0013667020477983404,
        (8_548, 435, 331, 331),
    ),
    "fms": Case(
        "fms.sm",
        "n=6",
        "",
        'R{"productivity"}=? [ C<=1 ]',
        3234.2416195011792,
        (537_768, 537_768, 537_768, 537_768),
    ),
    "kanban": Case(
        "kanban.sm",
        "t=4",
        "",
        'R{"throughput"}=? [ C<=1 ]',
        0.995870202290354,
        (454_475, 454_475, 454_475, 454_475),
    ),
    "mapk": Case(
        "mapk_cascade.sm",
        "N=4",
        "",
        'R{"activated"}=? [ I=1 ]',
        0.00041811504346505603,
        (99_535, 99_535, 99_535, 99_535),
    ),
    "polling": Case(
        "poll14.sm",
        "",
        "s1=1 & !(s=1 & a=1)",
        'P=? [ F[1,1] "goal" ]',
        0.01661395072901232,
        (344_064, 344_064, 344_064, 344_064),
    ),
    "tandem": Case(
        "tandem.sm",
        "c=511",
        "",
        'R{"customers"}=? [ I=0.2 ]',
        408.697155547202,
        (523_776, 523_776, 523_776, 523_776),
    ),
}


def write_chain(name, models, scratch):
    """Have Storm build one chain from a file somewhere under ``models``. Returns its UMB file."""
    import stormpy

    case, target = CASES[name], Path(scratch) / f"{name}.umb"
    if target.exists():
        return target
    found = sorted(Path(models).rglob(case.file))
    if not found:
        raise FileNotFoundError(f"{case.file} is nowhere under {models}")
    source = target.with_suffix(".prism")
    label = f'label "goal" = {case.goal};' if case.goal else ""
    source.write_text("\n".join([found[0].read_text(), label]))
    program = stormpy.parse_prism_program(str(source), prism_compatibility=True)
    query = stormpy.parse_properties(case.property, program)
    if case.constants:
        program, query = stormpy.instantiate_constants(program, case.constants, query)
    stormpy.io.export_to_umb(stormpy.build_model(program, query), target)
    return target


def storm_value(path, query):
    """Storm's answer on a UMB file, the largest over the initial states."""
    import stormpy

    model = stormpy.build_model_from_umb(str(path))
    answers = stormpy.model_checking(model, stormpy.parse_properties(query)[0])
    return max(answers.get_value(state) for state in model.initial_states)
