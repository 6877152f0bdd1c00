"""The findings on which lots are worse than typical, and in which part."""

from bayesmask.report.claims import objection
from bayesmask.report.context import ReportContext, lots
from bayesmask.text import listing, rounded

MAX_NAMED = 5  # lots named in one sentence; the rest are only counted


def bad_lots(context: ReportContext) -> list[str]:
    """Name, for each grouping and part, the groups whose interval lies above a typical group's hazard."""
    sentences = []
    for source, table in lots(context).items():
        bad = table[[row["lower"] > 1 and not objection(row) for _, row in table.flagged().iterrows()]]
        for name in bad.index.unique("component"):
            named = [
                f"{level} at {rounded(row['estimate'])} times the typical rate "
                f"({rounded(row['lower'])} to {rounded(row['upper'])})"
                for level, row in bad.loc[name].iterrows()
            ]
            sentences.append(f"{name} has an unusually high failure rate in {source} {listing(named, most=MAX_NAMED)}.")
        clear = [name for name in table.index.unique("component") if name not in bad.index.unique("component")]
        if clear:
            sentences.append(f"No {source} is shown to be worse than a typical one for {listing(clear, 'or', 25)}.")
    return sentences
