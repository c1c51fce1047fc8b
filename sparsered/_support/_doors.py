"""Folders whose names load on first use, so that the command need not wait for Numba and SciPy."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_names(package: str) -> tuple[Callable[[str], Any], list[str]]:
    """``__getattr__`` and ``__all__`` for what an ``__init__`` imports under TYPE_CHECKING."""
    door = sys.modules[package]
    homes = {
        alias.name: line.module
        for block in ast.parse(door.__loader__.get_source(package)).body  # type: ignore[union-attr]
        if isinstance(block, ast.If)
        for line in block.body
        if isinstance(line, ast.ImportFrom) and line.module
        for alias in line.names
    }

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            return import_module(f"{package}.{name}")
        setattr(door, name, getattr(import_module(homes[name]), name))
        return getattr(door, name)

    return find, list(homes)
