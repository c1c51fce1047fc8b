"""Model files: ``load``, ``save``, and the maps of partitions."""

from typing import TYPE_CHECKING

from sparsered._support import lazy_names

if TYPE_CHECKING:
    from sparsered.io._load import load, load_reduction, load_with_question
    from sparsered.io._maps import save_map
    from sparsered.io._partitions import load_groups, load_partition, load_weights
    from sparsered.io._save import check_unclaimed, check_writable, is_table, save
    from sparsered.io.formats import (
        FORMATS,
        INPUT_FORMATS,
        SOURCES,
        is_companion,
        is_model_file,
        tables_beside,
        umb_writer,
    )
    from sparsered.io.sources import Question, approximate_for, checked_constants
    from sparsered.io.storage import split_name
    from sparsered.io.tables import own_text, spreadsheet_text

__getattr__, __all__ = lazy_names(__name__)
