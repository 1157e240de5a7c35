"""Record nginx_access.log: a known load through a real nginx, which passes it on to a slow backend.

Needs `nginx` on the path, and takes a minute. On a busy machine, run it under `nice -n -15`.
"""

import tempfile
from pathlib import Path

from loopback import HOST, Plan, free_port, make_plan, running, send, slow_backend

PLAN = make_plan(seed=2, seconds=60, rate=25, mean_service=0.080)
LOG_FORMAT = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent" '
    "$request_time $msec"
)
CONFIGURATION = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    log_format timed '{log_format}';
    access_log access.log timed;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    server {{
        listen {host}:{front};
        location / {{ proxy_pass http://{host}:{back}; }}
    }}
}}
"""


def record(plan: Plan) -> bytes:
    with tempfile.TemporaryDirectory() as folder, slow_backend() as back:
        configuration, front = Path(folder, "nginx.conf"), free_port()
        configuration.write_text(CONFIGURATION.format(host=HOST, front=front, back=back, log_format=LOG_FORMAT))
        with running(["nginx", "-p", folder, "-e", "stderr", "-c", str(configuration)]):
            send(plan, front)
        return Path(folder, "access.log").read_bytes()


if __name__ == "__main__":
    Path(__file__).with_name("nginx_access.log").write_bytes(record(PLAN))
