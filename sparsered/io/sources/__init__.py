"""PRISM-language and JANI files, and properties, all of which Storm parses."""

from typing import TYPE_CHECKING

from sparsered._support import lazy_names

if TYPE_CHECKING:
    from sparsered.io.sources._curve import approximate_for
    from sparsered.io.sources._posing import pose
    from sparsered.io.sources._question import Question
    from sparsered.io.sources._storm import Parsed, build_source, checked_constants, parse_property

__getattr__, __all__ = lazy_names(__name__)
