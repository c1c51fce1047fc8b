"""CSV-like grids of cells, and tables that say something of each state."""

from sparsered.io.tables._brackets import without_brackets
from sparsered.io.tables._cells import as_cells, own_text, spreadsheet_text
from sparsered.io.tables._grid import (
    Grid,
    keyword,
    merged,
    numbered_names,
    read_rows,
    read_text,
    rows_of,
)
from sparsered.io.tables._layout import (
    MATCH_OPTION,
    STATE_HEADINGS,
    edge_columns,
    has_words,
    is_chain,
    is_made_up,
    layout_of,
    margins,
    with_one_name_column,
    without_remark_columns,
)
from sparsered.io.tables._per_state import States, StateTable
from sparsered.io.tables._sheets import workbook_reader
from sparsered.io.tables._stacked import stacked_tables
from sparsered.io.tables._totals import without_totals
