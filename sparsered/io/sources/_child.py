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
#: What in a property is no name: comments, quotes, functions, operators and keywords.
_SYNTAX = re.compile(
    rf"//.*|{_QUOTED}|\bfilter\s*\(\s*\w+|\bconst\s[^;]*;"
    r"|\b(?:min|max|floor|ceil|round|mod|pow|log|func|multi|quantile)\s*\("
    r"|\b(?:[PRST]|LRA)?(?:min|max)?\s*(?:=\s*\?|\{|[<>]=?(?=[^\[\]<>=]*\[))"
    r"|\b[FGUC]?(?:steps|time|rew|discount)\b|\b(?:[FGUXWRCIS]|LRA|true|false)\b"
)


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
        reply = {"error": _one_line(error)}
    Path(request["folder"], "reply.json").write_text(json.dumps(reply))
    os._exit(0)  # Freeing a large model takes time.


def _build(request: dict[str, Any]) -> dict[str, Any]:
    import stormpy

    if request["format"] == "jani":
        program, own = _jani(request["path"], request["property"])
    else:
        # Simplifying would turn a variable that never changes into a constant.
        own = []
        program = stormpy.parse_prism_program(
            request["path"], prism_compatibility=True, simplify=False
        )
    try:
        kind = program.model_type.name
    except ValueError:  # stormpy has no name for some of Storm's types, such as a PTA's.
        raise _Refusal("it is neither a DTMC nor a CTMC; only those can be read") from None
    if kind not in ("DTMC", "CTMC"):
        raise _Refusal(f"its model type is {kind}; only DTMCs and CTMCs can be read")
    constants, text = dict(request["constants"]), request["property"]
    asked = [] if text is None else _properties(text, program, own, constants)
    _check_constants(program, constants)
    definitions = ",".join(f"{name}={value}" for name, value in constants.items())
    program, asked = stormpy.instantiate_constants(program, definitions, asked)
    if asked and asked[0].contains_undefined_constants():
        names = ", ".join(sorted(entry.name for entry in asked[0].get_undefined_constants()))
        raise _Refusal(f"the property's constants need a value: {names}")

    # Given just one formula, Storm does not explore beyond the states that decide it.
    options = stormpy.BuilderOptions(asked * (2 if request["whole"] else 1) or None)
    named = set(options.get_label_names()) | {"init", "deadlock"}
    if not asked or request["whole"]:
        options.set_build_all_labels()
    if not asked or re.search(r"\bR(?!\{)(min|max)?[=<>]", str(asked[0].get_raw_formula())):
        options.set_build_all_reward_models()
    if asked and request["format"] != "jani":
        _check_quoted(program, named, str(asked[0].get_raw_formula()))
    options.set_build_state_valuations()
    # Or a variable would wrap around. Storm's other check wants sums of exactly 1, in floats.
    options.set_add_out_of_bounds_state()
    model = stormpy.build_model(program, options=options)
    declared = {label.name for label in getattr(program, "labels", ())}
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


def _jani(path: str, text: str | None) -> tuple[Any, list[Any]]:
    """The model and its own properties. One that Storm cannot read matters only if it is asked."""
    import stormpy

    try:
        program, own = stormpy.parse_jani_model(path)
    except RuntimeError:
        if not (document := _with_one_property(path, text)):
            raise
        program, own = stormpy.parse_jani_model_from_string(json.dumps(document))
    unread = text is not None and "[" not in text and not _own(text, own)
    if unread and _with_one_property(path, text).get("properties"):
        raise _Refusal(f"Storm does not support the file's property {text}")
    return program, own


def _with_one_property(path: str, text: str | None) -> dict[str, Any]:
    """The file's content, with no property but that of this name. Empty if it is malformed."""
    try:
        document = json.loads(Path(path).read_bytes())
        listed = document["properties"]
        return {**document, "properties": [p for p in listed if p["name"] == _name(text or "")]}
    except (ValueError, LookupError, TypeError, RecursionError):
        return {}


def _name(text: str) -> str:
    return text.strip().strip('"')


def _own(text: str, own: list[Any]) -> list[Any]:
    return [entry for entry in own if entry.get_name() == _name(text)]


def _properties(text: str, program: Any, own: list[Any], constants: dict[str, str]) -> list[Any]:
    """The property, and after it the states of its filter unless those are the initial ones.

    The constants that only the property has are taken out of ``constants``.
    """
    import stormpy

    if not (found := _own(text, own)):
        words = set(re.findall(r"\w+", re.sub(_QUOTED, "", text)))
        declared = {constant.name for constant in program.constants}
        head, body = "", text
        for name in sorted(words & constants.keys() - declared):
            value = constants.pop(name)
            kind = "bool" if value in ("true", "false") else "int" if _whole(value) else "double"
            body, count = re.subn(rf"(\bconst\s+(?:\w+\s+)?{name})\s*;", rf"\1 = {value};", body)
            head += "" if count else f"const {kind} {name} = {value};\n"
        try:
            found = stormpy.parse_properties(head + body, program)
        except RuntimeError as error:
            fault = _fault(head, body, program) or f"is none that Storm reads ({_one_line(error)})"
            names = ", ".join(entry.get_name() for entry in own)
            offer = f"; the file's own properties are {names}" if own else ""
            raise _Refusal(f"the property {text!r} {fault}{offer}") from None
    if len(found) != 1:
        raise _Refusal(f"expected one property, but {text!r} has {len(found)}")
    if (states := _filter_of(found[0])[1]) != '"init"':
        # Storm prints 0.5 as 1/2, which would bind differently after a division.
        found.append(stormpy.parse_property(re.sub(r"\b\d+/\d+", r"(\g<0>)", states), program))
    return found


def _fault(head: str, text: str, program: Any) -> str | None:
    """Why a property does not parse, where we can say more than Storm's "expecting ..."."""
    import stormpy

    if "[" not in text:
        return "is a file; give the text of one property" if os.path.isfile(text) else None
    declarations = head + "".join(re.findall(r"\bconst\s[^;]*;", text))

    def is_known(name: str) -> bool:
        with suppress(RuntimeError):
            return bool(stormpy.parse_properties(f"{declarations} ({name})=({name})", program))
        return False

    names = dict.fromkeys(re.findall(r"\b[A-Za-z_]\w*", _SYNTAX.sub(" ", text)))
    unknown = [name for name in names if not is_known(name)]
    if not (unknown and is_known("1")):  # Else the declarations are at fault.
        return None
    return (
        f"has the unknown name{'s' * (len(unknown) > 1)} {', '.join(unknown)}; a label goes in "
        f"double quotes, and a constant needs a value (--constants {unknown[0]}=...)"
    )


def _check_quoted(program: Any, labels: set[str], formula: str) -> None:
    """Refuse unknown labels and rewards, of which Storm would not list the known ones."""
    rewards = set(re.findall(r'\{"([^"]*)"\}', formula))
    for what, wanted, parts in (
        ("label", labels - {"init", "deadlock"}, program.labels),
        ("reward", rewards, program.reward_models),
    ):
        known = [part.name for part in parts]
        if missing := sorted(wanted.difference(known)):
            offer = ", ".join(map(repr, known)) or "none"
            raise _Refusal(
                f'the property needs the {what} "{missing[0]}"; the model\'s {what}s are: {offer}'
            )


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


def _one_line(error: Exception) -> str:
    return " ".join(re.sub(r"^\w+Exception: |\n\s*\^\s*(?=\n|$)", "", str(error)).split())
