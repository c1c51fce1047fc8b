"""Files as text: decoding, lines, words and numbers, with their kernels."""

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
