"""Which files beside a ``.tra`` belong to it, when it is read and when it is replaced."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from sparsered.errors import FormatError
from sparsered.io.storage import PACKINGS, split_name

#: What follows the stem in a companion's name, by the format of the ``.tra``.
PRISM = r"\.lab|\.sta|\.sparsered|\d*\.[st]rew"
EXPLICIT = r"\.lab|(\.[\w-]+)?(\.state\.rew|\.trans\.rew|\.rew[ir]?)|\d*\.[st]rew"
#: The companion with what PRISM's own files have no place for.
RECORD = ".sparsered"


def beside(path: Path, suffix: str) -> Path:
    """The companion with that suffix, compressed as the main file is."""
    stem, _, packing = split_name(path)
    return path.with_name(stem + suffix + packing)


def _listing(path: Path) -> set[str]:
    stem = split_name(path)[0]
    try:
        return {name for name in os.listdir(path.parent) if name.startswith(stem)}
    except OSError:
        return set()


def find(path: Path, pattern: str) -> dict[str, Path]:
    """The companions by suffix. One that fits another ``.tra`` better is left to that."""
    stem, _, own_packing = split_name(path)
    names = _listing(path)
    mains = {parts[::2] for name in names if (parts := split_name(Path(name)))[1] == ".tra"}
    stems = {other for other, _ in mains if len(other) > len(stem)}
    found: dict[str, Path] = {}
    for packing in dict.fromkeys((own_packing, "", *PACKINGS)):
        if packing != own_packing and (stem, packing) in mains:
            continue
        for name in sorted(names, key=lambda name: (len(name), name)):
            suffix = name[len(stem) : len(name) - len(packing)]
            if (
                name.endswith(packing)
                and re.fullmatch(pattern, suffix, re.IGNORECASE)
                and not any(
                    name.startswith(other)
                    and re.fullmatch(pattern, (stem + suffix)[len(other) :], re.IGNORECASE)
                    for other in stems
                )
                and path.with_name(name).is_file()
            ):
                found.setdefault(suffix, path.with_name(name))
    return found


def superseded(path: Path, pattern: str, suffixes: Collection[str]) -> list[Path]:
    """The old model's companions that the new one does not overwrite.

    Refuses to touch any file that is not a companion of a model at this very path.
    """
    targets = {beside(path, suffix) for suffix in suffixes}
    if path in targets or (path.exists() and not path.is_file()):
        raise FormatError(
            f"cannot write {path}: this format needs a .tra file with others beside it"
        )
    replacing = path.is_file()
    old = set(find(path, f"{PRISM}|{EXPLICIT}" if replacing else pattern).values())
    foreign = {target for target in targets if target.exists()} - old
    if not replacing:
        foreign |= old
    for suffix in suffixes:
        rival = re.sub(r"(\.state|\.trans)?\.\w+$", "", suffix)
        if rival:
            foreign |= {
                other
                for packing in ("", *PACKINGS)
                if (other := path.with_name(f"{split_name(path)[0]}{rival}.tra{packing}")).exists()
            }
    if foreign:
        raise FormatError(
            f"cannot write {path}: {', '.join(sorted(file.name for file in foreign))} would be "
            "overwritten or mixed up with its companion files; move that or choose another name"
        )
    return sorted(old - targets)
