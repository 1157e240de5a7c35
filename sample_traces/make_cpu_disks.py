"""Write cpu_disks.csv: an open network of a CPU and two disks, each one exponential FCFS server.

Jobs arrive at the CPU, 10 a second. After each burst a job leaves (40%), or goes to disk1 (35%) or disk2 (25%) and
back to the CPU. So the visit ratios are 2.5, 0.875 and 0.625, the demands 50, 35 and 75 ms, and disk2 is the
bottleneck, 75% busy.
"""

import heapq
from pathlib import Path

import numpy as np

JOBS = 2400
ARRIVAL_RATE = 10.0
SERVICE_TIME = {"cpu": 0.020, "disk1": 0.040, "disk2": 0.120}
AFTER_CPU = {"exit": 0.40, "disk1": 0.35, "disk2": 0.25}


def main() -> None:
    random = np.random.default_rng(1)
    arrivals = random.exponential(1 / ARRIVAL_RATE, JOBS).cumsum()
    due = [(arrival, job, "cpu") for job, arrival in enumerate(arrivals, 1)]
    free = dict.fromkeys(SERVICE_TIME, 0.0)
    lines = ["job,station,arrival (s),start (s),departure (s)"]
    while due:
        arrival, job, station = heapq.heappop(due)
        start = max(arrival, free[station])
        free[station] = departure = start + random.exponential(SERVICE_TIME[station])
        lines.append(f"{job},{station},{arrival:.5f},{start:.5f},{departure:.5f}")
        following = random.choice(list(AFTER_CPU), p=list(AFTER_CPU.values())) if station == "cpu" else "cpu"
        if following != "exit":
            heapq.heappush(due, (departure, job, str(following)))
    Path(__file__).with_name("cpu_disks.csv").write_text("\n".join(lines) + "\n", newline="\n")


if __name__ == "__main__":
    main()
