"""Tables in Parquet files."""

from jaxring.data.table import Table
from jaxring.errors import InputError
from jaxring.io import sql


def parse_parquet(raw: bytes, source: str) -> Table:
    """A table of counts, with its rows numbered from 1."""
    import duckdb

    with sql.connect() as (database, scratch):
        (copy := scratch / "table.parquet").write_bytes(raw)
        try:
            cells = database.sql(f"from {sql.parquet(copy)}").df()
        except (duckdb.Error, UnicodeDecodeError):
            raise unreadable(source) from None
    kept = [name for name in cells if not name.startswith("__index_level")]
    return Table(source, cells[kept].set_axis(range(1, len(cells) + 1)), "row")


def unreadable(source: str) -> InputError:
    """The error for a file that only starts like Parquet."""
    return InputError(f"{source} is a Parquet file that is damaged or cut short. Write it again.")
