"""The typical week against hillmaker, and the Erlang C column against pyworkforce. Install those two first."""

import centres
import hillmaker
import numpy as np
from pyworkforce.queuing import ErlangC

import traceq

table = centres.dated(centres.run(centres.staffed(), 28, 1))
hills = hillmaker.make_hills(
    scenario_name="calls",
    data=table,
    in_field="arrival",
    out_field="departure",
    start_analysis_dt="2025-03-03",
    end_analysis_dt="2025-03-30",
    bin_size_minutes=60,
    make_all_dow_plots=False,
    make_all_week_plots=False,
    export_bydatetime_csv=False,
    export_summaries_csv=False,
)
theirs = hillmaker.get_summary_df(hills, by_category=False)["mean"].to_numpy()
week = traceq.analyze(table, profile="week", from_="2025-03-03", to="2025-03-31").profile
ours = np.array([step.system["mean_in_system"].estimate for step in week])
print(f"Mean occupancy in {len(ours)} hours: off by {np.abs(ours / theirs - 1).max():.1e} at most")

plan, service = (
    traceq.replay(table, target="80% within 20s", profile="day").plan,
    (table.departure - table.start).mean(),
)
needed = [
    ErlangC(step.arrival_rate * 3600, service.total_seconds() / 60, 20 / 60, 60).required_positions(0.8)[
        "raw_positions"
    ]
    for step in plan.steps
]
equal = sum(step.erlang_c == count for step, count in zip(plan.steps, needed, strict=True))
print(f"Erlang C: equal in {equal} of 24 hours")
