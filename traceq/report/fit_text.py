"""A fit in words and tables."""

from traceq.models.fitting import Fit
from traceq.report.document import Document, Table, Words, number

_SHOWN = 3


def describe_fit(result: Fit) -> Document:
    pattern = result.arrivals
    words = Words.suiting(result.time_unit, pattern.rate)
    verdicts = {True: "consistent with Poisson", False: "not Poisson", None: "too few to test for Poisson"}
    verdict, p = verdicts[pattern.poisson], pattern.poisson_p
    chance = "" if p is None else " (p < 0.001)" if p < 0.001 else f" (p = {p:.2g})"
    findings = [f"Arrivals: {words.rate_in_words(pattern.rate, 'jobs')}, {verdict}{chance}."]
    text = (
        f"Gaps have a coefficient of variation of {pattern.variation:.2f} and a lag-1 correlation of "
        f"{pattern.correlation:.2f}"
    )
    if pattern.dispersion is not None:
        text += (
            f"; counts per {words.time(pattern.dispersion_interval)} have {number(pattern.dispersion)} times the "
            "variance of Poisson counts"
        )
    findings.append(
        text
        + "."
        + (f" Stamps were spread within their tick of {words.time(pattern.tick)} first." if pattern.tick else "")
    )
    samples = {"interarrival": result.interarrival} | {
        f"{name} service": station.service for name, station in result.stations.items()
    }
    rows = [
        [
            name,
            f"{s.count:,}",
            words.time(s.mean),
            f"{s.deviation / (s.mean or 1):.2f}",
            s.chosen,
            ", ".join(f"{c.distribution} ({c.bic:.0f}, {c.distance:.3f})" for c in s.ranking[:_SHOWN]),
        ]
        for name, s in samples.items()
    ]
    footer = (
        "A BIC over 10 above the best is a clear loss. Where no family fits well, the model takes the sample itself."
    )
    header = ["", "values", "mean", "cv", "chosen", "ranking (BIC above the best, KS distance)"]
    tables = [Table("Distributions", header, rows, footer, (0, 4, 5))]
    routes = [
        [name, ", ".join(f"{target} {share:.3f}" for target, share in s.routing.items())]
        for name, s in result.stations.items()
        if s.routing
    ]
    if routes:
        tables.append(Table("Routing", ["from", "to (the rest leave)"], routes, "", (0, 1)))
    lines = [
        [name, f"{words.time(line.slope)}", words.time(line.intercept), f"{line.r:.3f}"]
        for name, s in result.stations.items()
        if (line := s.service_on_size)
    ]
    if lines:
        tables.append(Table("Service on size", ["service on size", "per byte", "intercept", "r"], lines))
    title = result.model.name[0].upper() + result.model.name[1:]
    doubts = [f"This model may mislead. {note.message}" for note in result.doubts[:1]]
    return Document(title, doubts + findings, "", tables, [note.message for note in result.notes[len(doubts) :]])
