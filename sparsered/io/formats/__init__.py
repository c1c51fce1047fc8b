"""One module for each format, and the table that lists them."""

from typing import TYPE_CHECKING

from sparsered._support import lazy_names

if TYPE_CHECKING:
    from sparsered.io.formats._csv import state_cells
    from sparsered.io.formats._detect import detect, is_companion, is_model_file, source_format
    from sparsered.io.formats._json_text import parse
    from sparsered.io.formats._lists import LabelSets, read_labels, writer
    from sparsered.io.formats._state_tables import (
        add_reward_matrix,
        add_reward_table,
        read_label_table,
        read_start_table,
        tables_beside,
    )
    from sparsered.io.formats._table import (
        BY_ENDING,
        BY_NAME,
        FORMATS,
        INPUT_FORMATS,
        SOURCES,
    )
    from sparsered.io.formats._umb import umb_writer
    from sparsered.io.formats._unread import naming_the_unknown

__getattr__, __all__ = lazy_names(__name__)
