"""Formats that are recognised but not read, each with a way to one that is."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sparsered.errors import FormatError
from sparsered.io.storage import read_head, split_name

KNOWN = (
    "sparsered reads CSV and TSV tables, .xlsx, JSON, .npy, .npz, .mat, Matrix Market, UMB, DRN, "
    "the explicit files of PRISM, Storm and MRMC, and PRISM-language and JANI models"
)
_SHEET = "save the sheet as .xlsx or CSV"
_TABLE = "export the table as CSV, or read it with pandas and call interop.from_pandas"
_GRAPH = "read it with networkx and call interop.from_networkx"
_ARRAYS = "read its arrays and pass them to Model"
# How the content begins, or else the endings; the format; and what to do.
_UNREAD = (
    (rb"MATLAB 7\.3", "", "a MATLAB 7.3 file (HDF5)", "save it with the flag -v7"),
    (rb"\x89HDF\r\n", "", "an HDF5 file", _ARRAYS),
    (rb"CDF[\x01\x02\x05]", "", "a NetCDF file", _ARRAYS),
    (rb"\xd0\xcf\x11\xe0", "", "an old Excel (.xls) or encrypted Office file", _SHEET),
    (rb"PK\x03\x04.{26}mimetype", ".ods", "an OpenDocument file (.ods)", _SHEET),
    (None, ".xlsb .numbers", "a binary spreadsheet", _SHEET),
    (rb"PAR1[\0\x15]", ".parquet", "a Parquet file", _TABLE),
    (rb"ARROW1\0|FEA1\0", ".feather .arrow", "an Arrow or Feather file", _TABLE),
    (rb"SQLite format 3\0", "", "an SQLite database", _TABLE),
    (rb"<stata_dta>|\$FL[23]@", ".dta .sav .sas7bdat", "a Stata, SPSS or SAS file", _TABLE),
    (rb"RD[XA][23]\n|X\n\0\0\0", ".rds .rda .rdata", "an R data file", "save it with write.csv"),
    (
        rb"\x80[\x02-\x05]",
        ".pkl .pickle .joblib",
        "a Python pickle",
        "opening one can run code, so if you trust it, unpickle it and pass the matrix to Model",
    ),
    (rb"%PDF-", "", "a PDF document", "copy the table into a CSV file"),
    (rb"\x89PNG|\xff\xd8\xff", "", "a picture", "copy the table into a CSV file"),
    (
        rb"BZh\d1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a",
        "",
        "a bzip2, Zstandard, 7z or RAR archive",
        "unpack it first, as only gzip and xz are opened",
    ),
    (rb"[^\n]{0,80}\s*<(graphml|gexf)\b", ".graphml .gexf", "a GraphML or GEXF graph", _GRAPH),
    (rb"\s*(strict\s+)?(di)?graph\b[^\n,;]*\s*\{", "", "a Graphviz DOT graph", _GRAPH),
    (rb"\s*graph\s*\[|\*[Vv]ertices\s+\d", ".gml", "a GML or Pajek graph", _GRAPH),
    (rb"(?i)\s*<(\?xml|!doctype|html)\b", "", "an XML or HTML document", _TABLE),
    (rb"HMMER\d", "", "a HMMER profile", _ARRAYS),
    (None, ".yaml .yml .toml", "a YAML or TOML file", "convert it to JSON"),
)


# A line of a program, or the heading of a section.
_STATEMENT = re.compile(rb"(?m)^[ \t]*([A-Za-z_][\w.(), ]{0,60}(=|<-|:[ \t\r]*$)|[\[<]\w+[\]>])")


def _refusal(path: Path, row: tuple[bytes | None, str, str, str]) -> FormatError:
    return FormatError(f"{path} is {row[2]}, which sparsered does not read; {row[3]}")


def refuse_unread(path: Path, head: bytes) -> None:
    """Name the file's format, if its first bytes show one of those that are not read."""
    for row in _UNREAD:
        if row[0] and re.match(row[0], head[:1024], re.DOTALL):
            raise _refusal(path, row)


@contextmanager
def naming_the_unknown(path: Path, guess: str | None = None) -> Iterator[None]:
    """Where a reader was only a guess and fails, say that the format may be another."""
    ending = split_name(path)[1]
    by_ending = next((row for row in _UNREAD if ending in row[1].split()), None)
    if by_ending and guess == "csv":  # Almost any text can pass for a table.
        raise _refusal(path, by_ending)
    try:
        yield
    except FormatError as error:
        if "does not read" in str(error):
            raise
        if by_ending:
            raise _refusal(path, by_ending) from None
        if guess not in ("csv", "prism") or ending in (".csv", ".tsv"):
            raise
        if len(_STATEMENT.findall(read_head(path, 1 << 12)[1])) > 1:
            raise FormatError(f"the format of {path} is not known; {KNOWN}") from None
        if guess == "csv" and ending not in ("", ".txt", ".dat"):
            raise FormatError(
                f"{error}. If it is no table, its format is not known; {KNOWN}"
            ) from None
        raise
