"""The table of a simulated run, as `save` and `to_dataframe` give it. It has several lengths and times."""

from actinbundle.traces.table import Table

_MARKS = {"time", "mean_length", "mean_length_error", "length_std"}
_TRACES = ("displacement", "length", "mean_length")
"""The first of these that a run has is what an instrument would record."""


def with_one_trace(table: Table) -> Table:
    """The table; if it is a run, with only its clock, its replica and its trace known by their names."""
    names = {column.name for column in table.columns}
    if not names >= _MARKS:
        return table
    known = {"time", "replica", "force", next(name for name in _TRACES if name in names)}
    return table._replace(
        columns=[
            column if column.name in known else column._replace(name="", aliases=(column.name,))
            for column in table.columns
        ]
    )
