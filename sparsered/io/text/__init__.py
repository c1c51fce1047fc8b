"""Files as text: decoding, lines, words and numbers, with their kernels."""

from typing import TYPE_CHECKING

from sparsered._support import lazy_names

if TYPE_CHECKING:
    from sparsered.io.text._decoding import check_encoding, head_text
    from sparsered.io.text._lines import Lines, Text, joined, quoted, remark
    from sparsered.io.text._pieces import (
        Spans,
        batches,
        concat,
        loop,
        of_floats,
        of_integers,
        of_texts,
        parse_number,
    )
    from sparsered.io.text._span_kernels import split_cells

__getattr__, __all__ = lazy_names(__name__)
