"""Thirteen chains of the PRISM Benchmark Suite (Kwiatkowska, Norman and Parker, QEST 2012), and
seven of QVBS (Hartmanns, Klauck, Parker, Quatmann and Ruijters, TACAS 2019).

The manifests in datasets/ have their files, constants and properties, and here are the answers.
The model files are not part of this project.
"""

from pathlib import Path
from typing import NamedTuple

import sparsered as sr
from sparsered.batching._manifest import read_manifest
from sparsered.io import load_with_question

DATASETS = Path(__file__).parents[1] / "datasets"
ENTRIES = {
    entry.name: entry
    for manifest in ("prism-suite.csv", "qvbs.csv", "smaller.csv")
    for entry in read_manifest(str(DATASETS / manifest))
}


class Case(NamedTuple):
    #: As it reads on the chain that ``load`` gives.
    property: str
    value: float
    #: States of the chain, and after ordinary lumping, multi-time and single-time reduction.
    sizes: tuple[int, int, int, int]
    #: States in the mode that the property chooses, where that is untimed.
    untimed: int | None = None


GOAL = 'P=? [F "goal"]'
CASES = {
    "brp": Case(GOAL, 1.4342578167125856e-06, (157_704, 83_977, 63_492, 63_492), 24_579),
    "crowds": Case(GOAL, 0.09216125280502316, (572_153, 81, 73, 73), 27),
    "egl": Case(GOAL, 0.5078125, (258_849, 124, 99, 99), 10),
    "nand": Case(GOAL, 0.28648730828561797, (1_004_862, 559_699, 483, 482), 40),
    "herman": Case('R{"steps"}=? [F "stable"]', 24.615385884120315, (8_192, 190, 190, 190), 190),
    "leader": Case('R{"num_rounds"}=? [F "elected"]', 1.0579591841247007, (234_210, 14, 8, 8), 3),
    "cluster": Case(
        'P=? [F[1, 1] "goal"]', 7.925125711915578e-05, (597_012, 298_893, 298_893, 208_077)
    ),
    "embedded": Case('P=? [F<=43200 "fail_main"]', 0.0013667020477983404, (8_548, 357, 273, 273)),
    "fms": Case('R{"productivity"}=? [C<=1]', 3234.2416195011792, (537_768,) * 4),
    "kanban": Case('R{"throughput"}=? [C<=1]', 0.995870202290354, (454_475,) * 4),
    # This is what Storm 2.0 answers, on the source too. It is the value at time 2.
    "mapk": Case('R{"activated"}=? [I=1]', 0.00041811504346505603, (99_535,) * 4),
    "polling": Case('P=? [F[1, 1] "goal"]', 0.01661395072901232, (344_064,) * 4),
    "tandem": Case('R{"customers"}=? [I=0.2]', 408.697155547202, (523_776,) * 4),
}
QVBS = {
    "coupon": Case(
        'R{"numberDraws"}min=? [F "_ret0_"]', 6.383419614421544, (337_710, 121, 121, 121), 28
    ),
    "haddad-monmege": Case('P=? [F "Target"]', 0.7, (601, 601, 302, 301), 3),
    "oscillators": Case(
        'R{"time_to_synch"}=? [F "goal"]', 7.806373532939564, (1_717, 1_710, 1_255, 1_255), 1_255
    ),
    "majority": Case('P=? [F<=2100 "goal"]', 0.05429919316, (191_250, *(189_001,) * 3)),
    "speed-ind": Case('P=? [F<=2100 "goal"]', 0.04229449798, (737_280, *(44_929,) * 3)),
    "philosophers": Case('Pmax=? [F<=1 "deadl"]', 6.928238934e-05, (1_331_714, *(83_311,) * 3)),
    # QVBS has no value for it. This one is Storm's, on the chain as Storm builds it.
    "p53": Case('P=? [F<=5 "goal"]', 8.147891696892421e-05, (631_992, *(609_963,) * 3)),
}


def load_case(name, models, property=None):
    """The chain and its question, from a file somewhere under ``models``."""
    entry = ENTRIES[name]
    found = sorted(Path(models).rglob(Path(entry.path).name))
    if not found:
        raise FileNotFoundError(f"{Path(entry.path).name} is nowhere under {models}")
    return load_with_question(
        found[0], constants=entry.constants, property=property or entry.property
    )


def write_chain(name, models, scratch, property=None):
    """The UMB file of one chain, without its variables, and the property as it reads there."""
    model, question = load_case(name, models, property)
    target = Path(scratch) / f"{name}{'-other' * bool(property)}.umb"
    sr.save(model.replace(variables=None), target, format="umb-storm")
    return target, question.text


def storm_value(path, query):
    """Storm's answer on a UMB file, the largest over the initial states."""
    import stormpy

    model = stormpy.build_model_from_umb(str(path))
    answers = stormpy.model_checking(model, stormpy.parse_properties(query)[0])
    return max(answers.get_value(state) for state in model.initial_states)
