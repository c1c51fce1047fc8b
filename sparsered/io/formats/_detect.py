"""Which format a file has, from its content."""

import os
import re
from pathlib import Path

from sparsered.errors import FormatError, LimitError, SparseredError
from sparsered.io.formats._table import BY_ENDING, BY_NAME, COMPANION_ENDINGS, COMPANION_TABLES
from sparsered.io.formats._unread import refuse_unread
from sparsered.io.storage import read_head, split_name
from sparsered.io.text import head_text

_HEAD = 1 << 16
_UMB_FILE = re.compile(r"index\.json|.*\.bin")
_JSON_ROWS = re.compile(r'\[\s*(\[\s*[-\d"]|\{\s*")')
_NUMPY_ROWS = re.compile(r"\[\[ *[-+.\de]+ +[-\d]")
_STORM_TYPE = re.compile(r"(dtmc|ctmc|mdp|ma|ctmdp|pomdp)(\s|$)", re.IGNORECASE)

_PRISM_ENDINGS = (".pm", ".sm", ".nm", ".prism")
_PRISM_OPENING = re.compile(
    r"\s*((dtmc|ctmc|mdp|pomdp|pta|ma|smg|probabilistic|stochastic|nondeterministic)\s+)?"
    r"(module\s+\w+\s+(\w+\s*:|\[)|(const|formula|global|label)\s[^;,]*;)"
)


def source_format(path: Path, encoding: str | None = None) -> str | None:
    """The modelling language that a file is written in, if any."""
    member, head = read_head(path, _HEAD)
    ending = split_name(path)[1]
    if member is not None or (ending in BY_ENDING and ending != ".json"):
        return None
    try:
        text = head.decode(encoding or "utf-8", errors="replace").removeprefix("\ufeff")
    except UnicodeError:
        return None
    if text.lstrip().startswith("{"):
        is_jani = re.search(r'"jani-version"\s*:\s*\d', text) or (
            ending == ".jani" and not re.search(r'"transitions?"\s*:', text)
        )
        return "jani" if is_jani else None
    text = re.sub(r"//.*", "", text)
    if _PRISM_OPENING.match(text) or (ending in _PRISM_ENDINGS and "endmodule" in text):
        return "prism-language"
    return None


def detect(path: Path, encoding: str | None = None) -> str:
    """The name of the file's format. The ending decides only between look-alikes."""
    member, head = read_head(path, _HEAD)
    _, ending, _ = split_name(path)
    if member is not None and _UMB_FILE.fullmatch(member):
        return "umb"
    refuse_unread(path, head)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    # MATLAB's version 4 has no header, and begins with a small number.
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or (ending == ".mat" and b"\0\0" in head[:4]):
        return "mat"
    if head.startswith(b"PK\x03\x04"):
        from sparsered.io.storage import format_of_zip

        return format_of_zip(path)
    if ending in COMPANION_ENDINGS:
        raise FormatError(f"{path} only accompanies a model; open the .tra file beside it")
    damaged = FormatError(f"{path} is cut off or damaged, or no {ending} file at all")
    if ending in (".umb", ".npz", ".npy", ".xlsx") and b"\0" in head:
        raise damaged
    text = head_text(path, head, encoding)
    lines = [line for line in map(str.strip, text.split("\n", 2000)[:2000]) if line]
    if not lines:
        raise FormatError(f"{path} is empty")
    if lines[0].lower().startswith("%%matrixmarket"):
        return "mtx"
    content = [line for line in lines if not line.startswith(("#", "//"))] or [""]
    if re.match(r"@(type|value_type|parameters)\b", content[0]):
        return "drn"
    if ending != ".json" and _NUMPY_ROWS.match(content[0]):
        return "csv"
    if re.match(r'\{\s*("|\}|$)', content[0]) or _JSON_ROWS.match("".join(content[:3])):
        return "json"
    if ending in (".csv", ".tsv") and not lines[0].startswith("# Transitions ("):
        return BY_ENDING[ending]
    if re.fullmatch(r"STATES\s+\d+", content[0]):
        return "mrmc"
    if _STORM_TYPE.match(content[0]) and len(content[0].split()) == 1:
        return "storm"
    if ending in (".umb", ".npz"):
        raise damaged
    if ending in BY_ENDING:
        return BY_ENDING[ending]
    if lines[0].startswith("# Transitions") or _has_count_line(content):
        return "prism"
    return "csv"


def _has_count_line(lines: list[str]) -> bool:
    """Two whole numbers above longer lines: no table begins like that."""
    counts = re.fullmatch(r"\d+\s+\d+", lines[0])
    return bool(counts and len(lines) > 1 and re.match(r"\d+\s+(\d+\s+\S|\S+:\d)", lines[1]))


def is_companion(path: str | os.PathLike[str]) -> bool:
    """Whether the file only accompanies a model, whose reader will open it."""
    stem, ending, packing = split_name(path := Path(path))
    main, _, part = stem.rpartition(".")
    if main and part in COMPANION_TABLES:
        return os.path.isfile(path.with_name(main + ending + packing))
    return ending in COMPANION_ENDINGS


def is_model_file(path: str | os.PathLike[str]) -> bool:
    """Whether a file in a folder is a model, and neither a companion nor something unrelated.

    A damaged or oversized file with a model's ending counts, so that its error is reported.
    """
    path = Path(path)
    _, ending, _ = split_name(path)
    if path.name.startswith((".", "~$")) or not path.is_file() or is_companion(path):
        return False
    if ending in (".umb", ".drn", ".tra", ".pexp", ".mtx"):
        return True
    try:
        if source_format(path):
            return True
        found = detect(path)
        if found == "json":
            if '"transition' in head_text(path, read_head(path, 16 * _HEAD)[1], None):
                return True
        elif found in ("csv", "tsv") and ending not in (".csv", ".tsv"):
            return False
        # These formats hold all kinds of data.
        if hasattr(code := BY_NAME[found].code, "looks_like_model"):
            return code.looks_like_model(path, found)
    except LimitError:
        return ending in (".npz", ".csv", ".tsv")
    except (SparseredError, OSError) as error:
        return ending in (".npz", ".csv", ".tsv") and "cut off or damaged" in str(error)
    return True
