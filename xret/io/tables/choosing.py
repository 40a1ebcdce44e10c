"""Pick the one table to read, among a file's sheets and tables."""

from pathlib import Path

from xret.errors import XretError
from xret.io.tables.options import TableOptions
from xret.io.tables.parsing.header_lines import caption
from xret.io.tables.parsing.layout import NoRowsError
from xret.io.tables.parsing.lines import Sheet, read_sheets
from xret.io.tables.parsing.rows import Table, find_tables


def choose_table(path: Path, options: TableOptions, alone: bool) -> Table:
    """Unless this is the only file (`alone`), the option `table` may be meant for another."""
    sheets, choice = read_sheets(path, options.encoding), options.table
    if isinstance(choice, str):
        by_name = {sheet.name: sheet for sheet in sheets if sheet.name}
        if choice in by_name and len(tables := _tables([by_name[choice]], options)) == 1:
            return tables[0]
        if choice not in by_name and (by_name or alone):
            cure = f"Choose from {list(by_name)}" if by_name else "Give the table's number, from 1"
            raise XretError(f"it has no sheet {choice!r}. {cure}.")
        choice = None
    tables = _tables(sheets, options)
    if len(tables) == 1 and (choice is None or not alone):
        return tables[0]
    if choice is not None and choice <= len(tables):
        return tables[choice - 1]
    listed = "; ".join(f"{i} {_whereabouts(table)}" for i, table in enumerate(tables[:8], 1))
    raise XretError(
        f"it holds {len(tables)} table{'s' * (len(tables) > 1)}: {listed}. Choose one with "
        f"table={len(tables)} (--table {len(tables)}), for example."
    )


def _tables(sheets: list[Sheet], options: TableOptions) -> list[Table]:
    """Give the tables of all sheets. A sheet of notes has none, or a line that looks like a row."""
    tables: list[Table] = []
    failures = [(0, "it has no sheet.")]
    for sheet in sheets:
        try:
            tables += find_tables(sheet, options.time, is_long=bool(options.pivot))
        except NoRowsError as error:
            failures.append((len(sheet.lines), str(error)))
        except XretError as error:
            where = f"in sheet {sheet.name!r}, " if sheet.name else ""
            raise XretError(f"{where}{error}") from None
    if not tables:
        raise XretError(max(failures)[1])  # that of the longest sheet
    longer = [table for table in tables if len(table.rows) > 1]
    return longer if longer and len(sheets) > 1 else tables


def _whereabouts(table: Table) -> str:
    text = f"on lines {table.line_numbers[0]}-{table.line_numbers[-1]}"
    if table.sheet.name:
        text += f" of sheet {table.sheet.name!r}"
    title = caption(table, table.above[-6:])
    return f"{text} ({title[-100:]})" if title else text
