"""The operational laws and the queueing formulas, for plain numbers in any one unit of time."""

from traceq.models.formulas import erlang_a, ggc, jackson, mean_value_analysis, mg1, mm1, mmc, mmck
from traceq.models.operational import (
    bottleneck,
    demand,
    interactive_response_time,
    interactive_throughput,
    littles_law,
    max_throughput,
    response_time_bound,
    saturation_point,
    think_time,
    throughput_bound,
    throughput_from_utilization,
    users,
    utilization,
    visit_ratio,
)

__all__ = [
    "bottleneck",
    "demand",
    "erlang_a",
    "ggc",
    "interactive_response_time",
    "interactive_throughput",
    "jackson",
    "littles_law",
    "max_throughput",
    "mean_value_analysis",
    "mg1",
    "mm1",
    "mmc",
    "mmck",
    "response_time_bound",
    "saturation_point",
    "think_time",
    "throughput_bound",
    "throughput_from_utilization",
    "users",
    "utilization",
    "visit_ratio",
]
