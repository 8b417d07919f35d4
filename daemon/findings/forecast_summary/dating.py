"""What the dates of an answer take for granted."""

from ...scores.observations.case_data import CaseData


def dating_assumption(data: CaseData, index: int) -> str:
    """Say so if a series' dates were taken to start their periods, with no key to settle it."""
    aligned = data.aligned_series[index]
    source = aligned.source
    if data.series[index].kind != "day" or source.dated_at_end is not None:
        return ""
    if source.request.layout == "line-list" or source.request.cumulative:
        return ""
    days = float(aligned.until[-1] - aligned.since[-1])
    # A date names its calendar month, whichever of its days it is.
    if days < 2 or days >= 28 or aligned.days[-1] >= aligned.until[-1]:
        return ""
    return (
        f"Each date in the file is taken to start its {days:g} days. If it ends them, set "
        f"{source.spelling.setting('dated', 'end')}, which moves these dates earlier."
    )
