"""Record haproxy_maxconn2.log.gz and haproxy_maxconn3.log.gz: the same load through a real HAProxy, twice.

Needs `haproxy` on the path, and takes 6 minutes. On a busy machine, run it under `nice -n -15`.
"""

import gzip
import tempfile
from pathlib import Path

from loopback import HOST, Plan, free_port, make_plan, running, send, slow_backend

# 43 requests a second of 40 ms each, and the proxy's own work, keep two connections about 85% busy.
PLAN = make_plan(seed=1, seconds=180, rate=43, mean_service=0.040)
CONFIGURATION = """
global
    log stdout format raw local0 info
    nbthread 1
    maxconn 500
defaults
    mode http
    log global
    option httplog
    timeout connect 5s
    timeout client 30s
    timeout server 30s
frontend web
    bind {host}:{front}
    default_backend app
backend app
    server app1 {host}:{back} maxconn {maxconn}
"""


def record(plan: Plan, maxconn: int) -> bytes:
    with tempfile.TemporaryDirectory() as folder, slow_backend() as back:
        configuration, log, front = Path(folder, "haproxy.cfg"), Path(folder, "log"), free_port()
        configuration.write_text(CONFIGURATION.format(host=HOST, front=front, back=back, maxconn=maxconn))
        with log.open("wb") as output, running(["haproxy", "-db", "-f", str(configuration)], output):
            send(plan, front)
        return log.read_bytes()


if __name__ == "__main__":
    for maxconn in (2, 3):
        path = Path(__file__).with_name(f"haproxy_maxconn{maxconn}.log.gz")
        path.write_bytes(gzip.compress(record(PLAN, maxconn), mtime=0))
