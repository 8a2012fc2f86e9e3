"""From the records to tables and plots, which are written beside them."""

from tests.bench import records
from tests.bench.report import overhead, paper, plots


def write():
    sections = [*paper.sections(), *overhead.sections()]
    text = "\n\n".join(f"## {title}\n\n{table}" for title, table in sections)
    (records.FOLDER / "report.md").write_text(text + "\n")
    plots.draw(records.FOLDER)
    return f"{text}\n\nThe records, this report and its plots are in {records.FOLDER}."
