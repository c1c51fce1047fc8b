"""Files as bytes: paths, compression, archives and the limits on size."""

from sparsered.io.storage._archives import (
    BLOCK,
    FREE_BYTES,
    MAX_ENTRIES,
    MAX_STATES,
    MAX_UNMENTIONED_STATES,
    Writer,
    check_size,
    check_unpacked,
    finish,
    is_packed,
    members,
    packed,
    read_bytes,
    read_head,
    unpacked,
    write_tar,
)
from sparsered.io.storage._effort import (
    BYTES_PER_CELL,
    BYTES_PER_TRANSITION,
    MAX_CELL,
    MAX_COLUMNS,
    MAX_LINE,
    MAX_SPARE_COLUMNS,
    ROOM_PER_ITEM,
    Meter,
    check_reading,
    count_unquoted,
    fits,
    long_line,
    longest_line,
)
from sparsered.io.storage._paths import PACKINGS, as_path, seekable, split_name
from sparsered.io.storage._zip import (
    Arrays,
    array_header,
    damage_named,
    format_of_zip,
    opened,
    write_arrays,
)
