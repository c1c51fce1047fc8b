"""The process in which Storm runs. It gets one request as JSON, and gives one reply.

Storm logs to stdout, holds Python's lock for as long as it builds, and can abort. In a process of
its own none of that reaches the caller.
"""

import json
import os
import re
import shutil
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

#: How Storm prints a property, whose filter it does not hand out.
_PRINTED = re.compile(r".*?Obtain (.*?) of the '(.*)'-states with values described by '", re.DOTALL)
_QUOTED = r'"[^"]*"'
_OUTSIDE = "out_of_bounds"


class _Refusal(Exception):
    pass


def supervise() -> None:
    """Run Storm in a fork. Once stdin closes, however the caller ended, stop it and clean up."""
    request = json.loads(sys.stdin.readline())
    if not (storm := os.fork()):
        _answer(request)
    ended = threading.Event()

    def report() -> None:
        status = os.waitstatus_to_exitcode(os.waitpid(storm, 0)[1])
        ended.set()
        with suppress(OSError):
            os.write(1, b"%d\n" % status)

    (waiting := threading.Thread(target=report)).start()
    sys.stdin.read()
    if not ended.is_set():
        with suppress(ProcessLookupError):
            os.kill(storm, signal.SIGKILL)
    waiting.join()
    shutil.rmtree(request["folder"], ignore_errors=True)


def _answer(request: dict[str, Any]) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    try:
        reply = _build(request)
    except ImportError as error:
        reply = {"absent": str(error)}
    except MemoryError:
        reply = {"error": "Storm ran out of memory"}
    except Exception as error:
        reply = {"error": _one_line(str(error))}
    Path(request["folder"], "reply.json").write_text(json.dumps(reply))
    os._exit(0)  # Freeing a large model takes time.


def _build(request: dict[str, Any]) -> dict[str, Any]:
    import stormpy

    if request["format"] == "jani":
        program, own = stormpy.parse_jani_model(request["path"])
    else:
        # Simplifying would turn a variable that never changes into a constant.
        own = []
        program = stormpy.parse_prism_program(
            request["path"], prism_compatibility=True, simplify=False
        )
    if (kind := program.model_type.name) not in ("DTMC", "CTMC"):
        raise _Refusal(f"its model type is {kind}; only DTMCs and CTMCs can be read")
    constants, text = dict(request["constants"]), request["property"]
    asked = [] if text is None else _properties(text, program, own, constants)
    _check_constants(program, constants)
    definitions = ",".join(f"{name}={value}" for name, value in constants.items())
    program, asked = stormpy.instantiate_constants(program, definitions, asked)
    if asked and asked[0].contains_undefined_constants():
        raise _Refusal("the property declares a constant without a value")

    # Given just one formula, Storm does not explore beyond the states that decide it.
    options = stormpy.BuilderOptions(asked * (2 if request["whole"] else 1) or None)
    named = set(options.get_label_names()) | {"init", "deadlock"}
    if not asked or request["whole"]:
        options.set_build_all_labels()
    if not asked or re.search(r"\bR(?!\{)(min|max)?[=<>]", str(asked[0].get_raw_formula())):
        options.set_build_all_reward_models()
    options.set_build_state_valuations()
    # Or a variable would wrap around. Storm's other check wants sums of exactly 1, in floats.
    options.set_add_out_of_bounds_state()
    model = stormpy.build_model(program, options=options)
    declared = {label.name for label in getattr(program, "labels", ())}
    if _OUTSIDE in model.labeling.get_labels() - declared:
        raise _Refusal("an update takes a variable out of its bounds")
    export = stormpy.io.UmbExportOptions()
    export.compression = stormpy.io.CompressionMode.NO_COMPRESSION
    stormpy.io.export_to_umb(model, Path(request["folder"], "model.umb"), options=export)
    if not asked:
        return {}
    rewards = [reward.name for reward in getattr(program, "reward_models", ())]
    return _described(asked) | {
        "expressions": sorted(set(model.labeling.get_labels()) - named - declared),
        "first_reward": rewards[0] if rewards else None,
    }


def _properties(text: str, program: Any, own: list[Any], constants: dict[str, str]) -> list[Any]:
    """The property, and after it the states of its filter unless those are the initial ones.

    The constants that only the property has are taken out of ``constants``.
    """
    import stormpy

    found = [entry for entry in own if entry.get_name() == text.strip().strip('"')]
    if not found:
        words = set(re.findall(r"\w+", re.sub(_QUOTED, "", text)))
        declared = {constant.name for constant in program.constants}
        head = ""
        for name in sorted(words & constants.keys() - declared):
            value = constants.pop(name)
            kind = "bool" if value in ("true", "false") else "int" if _whole(value) else "double"
            head += f"const {kind} {name} = {value};\n"
        try:
            found = stormpy.parse_properties(head + text, program)
        except RuntimeError as error:
            names = ", ".join(entry.get_name() for entry in own)
            offer = f"; the file's own properties are {names}" if own else ""
            raise _Refusal(
                f"the property {text!r} has a mistake or an unknown name "
                f"({_one_line(str(error))}){offer}"
            ) from None
    if len(found) != 1:
        raise _Refusal(f"expected one property, but {text!r} has {len(found)}")
    if (states := _filter_of(found[0])[1]) != '"init"':
        # Storm prints 0.5 as 1/2, which would bind differently after a division.
        found.append(stormpy.parse_property(re.sub(r"\b\d+/\d+", r"(\g<0>)", states), program))
    return found


def _filter_of(entry: Any) -> tuple[str, str]:
    if not (printed := _PRINTED.match(str(entry))):
        raise _Refusal(f"cannot tell which states the property is about: {entry}")
    return printed[1], printed[2]


def _whole(value: str) -> bool:
    return bool(re.fullmatch(r"[+-]?\d+", value))


def _check_constants(program: Any, given: dict[str, str]) -> None:
    constants = {constant.name: constant for constant in program.constants}
    undefined = [name for name, constant in constants.items() if not constant.defined]
    for name, value in given.items():
        if name not in undefined:
            fault = "has a value in the file" if name in constants else "is no constant of it"
            raise _Refusal(f"{name} {fault}; those to give are: {', '.join(undefined) or 'none'}")
        if constants[name].type.is_integer and not _whole(value):
            raise _Refusal(f"the constant {name} is a whole number, so it cannot be {value}")
    if missing := [name for name in undefined if name not in given]:
        example = ",".join(f"{name}=..." for name in missing)
        raise _Refusal(
            f"these constants need a value: {', '.join(missing)}; pass constants= "
            f"(--constants {example})"
        )


def _described(asked: list[Any]) -> dict[str, Any]:
    formula = asked[0].get_raw_formula()
    inner = getattr(formula, "subformula", None)
    return {
        "formula": str(formula),
        "operator": type(formula).__name__.removesuffix("Formula"),
        "path": type(inner).__name__.removesuffix("Formula"),
        "filter": _filter_of(asked[0])[0],
        "states": str(asked[1].get_raw_formula()) if len(asked) > 1 else None,
    }


def _one_line(message: str) -> str:
    return " ".join(re.sub(r"^\w+Exception: |\n\s*\^\s*(?=\n|$)", "", message).split())
