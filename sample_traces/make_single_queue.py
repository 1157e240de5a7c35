"""Write single_queue.csv: an M/M/1 queue with 0.8 arrivals a second and a mean service time of 1 s.

In steady state the server is 80% busy, the mean wait is 4 s and the mean number present is 4.
"""

from pathlib import Path

import numpy as np

JOBS = 8000
ARRIVAL_RATE = 0.8
SERVICE_TIME = 1.0


def main() -> None:
    random = np.random.default_rng(1)
    arrivals = random.exponential(1 / ARRIVAL_RATE, JOBS).cumsum()
    services = random.exponential(SERVICE_TIME, JOBS)
    lines = ["job,arrival (s),start (s),departure (s)"]
    departure = 0.0
    for job, (arrival, service) in enumerate(zip(arrivals, services, strict=True), 1):
        start = max(arrival, departure)
        departure = start + service
        lines.append(f"{job},{arrival:.4f},{start:.4f},{departure:.4f}")
    Path(__file__).with_name("single_queue.csv").write_text("\n".join(lines) + "\n", newline="\n")


if __name__ == "__main__":
    main()
