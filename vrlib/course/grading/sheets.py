"""Read and write the CSV files that people edit, in whatever form a spreadsheet saved them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from vrlib.course.grading.reading import decode

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


@dataclass
class Row:
    """The cells of one row by column, and where it stood."""

    cells: dict[str, str]
    place: str = ""

    def number(self, column: str) -> float | None:
        """Return a cell as a number, or None if it is empty. A decimal comma is accepted."""
        text = self.cells.get(column, "").replace("\N{MINUS SIGN}", "-")
        if not text:
            return None
        if not _NUMBER.fullmatch(text):
            raise ValueError(f"{self.place}: the {column} {text!r} is not a number such as 1.5")
        return float(text.replace(",", "."))


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a name or a comment for a formula."""
    return f"'{cell}" if cell.lstrip("'").startswith(_FORMULA) else cell


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
    guarded = cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA)
    return cell[1:] if guarded or (cell[:1] == "'" and _NUMBER.fullmatch(cell[1:])) else cell


def _column(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", _tidy(cell).lower())


def read_sheet(path: Path, columns: Sequence[str], needed: Sequence[str]) -> list[Row]:
    """Return the rows under the header, with our `columns` spelled our way and others kept."""
    if not path.exists():
        return []
    text = decode(path.read_bytes())[0].rstrip("\x1a")
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        try:
            header = next((row for row in reader if set(needed) <= set(map(_column, row))), None)
        except csv.Error:
            continue
        if header:
            break
    else:
        raise ValueError(f"{path} has no header row with the columns {', '.join(needed)}")
    names = [_column(cell) if _column(cell) in columns else _tidy(cell) for cell in header]
    names = [name or f"column {index + 1}" for index, name in enumerate(names)]
    if len(set(names)) < len(names):
        raise ValueError(f"{path}, line {reader.line_num}: two columns have the same name")
    rows = []
    try:
        for raw in reader:
            cells, place = [_tidy(cell) for cell in raw], f"{path}, line {reader.line_num}"
            if any(cells[len(names) :]):
                raise ValueError(
                    f"{place}: there are more cells than columns; quote any {delimiter!r} in a cell"
                )
            if any(cells) and raw != header:
                rows.append(Row(dict(zip(names, cells, strict=False)), place))
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {reader.line_num}: a quote is misplaced ({error})"
        ) from None
    return rows


def sheet_text(columns: Sequence[str], rows: Iterable[dict[str, str]]) -> str:
    """Return rows as CSV: our columns first, then any that somebody added."""
    rows = list(rows)
    added = (n for row in rows for n, cell in row.items() if cell or not n.startswith("column "))
    names = list(dict.fromkeys([*columns, *added]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_text, names))
    writer.writerows([_as_text(row.get(name, "")) for name in names] for row in rows)
    return text.getvalue()
