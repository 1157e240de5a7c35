"""What the server recordings share: a seeded Poisson load and a slow backend, both on 127.0.0.1."""

import random
import socket
import socketserver
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

HOST = "127.0.0.1"
Plan = list[tuple[float, float]]


def make_plan(seed: int, seconds: float, rate: float, mean_service: float) -> Plan:
    """When to send each request and how long the backend takes over it, in seconds; both are exponential."""
    draw = random.Random(seed)
    plan: Plan = []
    now = 0.0
    while (now := now + draw.expovariate(rate)) < seconds:
        plan.append((now, round(draw.expovariate(1 / mean_service), 4)))
    return plan


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


class _Sleeper(socketserver.StreamRequestHandler):
    """Answers `GET /NUMBER?ms=41.3` after that many milliseconds."""

    def handle(self) -> None:
        target = self.rfile.readline().split()[1]
        while self.rfile.readline().strip():
            pass
        time.sleep(float(target.partition(b"ms=")[2]) / 1000)
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 3\r\nConnection: close\r\n\r\nok\n")


@contextmanager
def slow_backend() -> Iterator[int]:
    """The port of a server that takes any number of requests at once, so that only the proxy queues."""
    with socketserver.ThreadingTCPServer((HOST, 0), _Sleeper) as server:
        server.socket.listen(128)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@contextmanager
def running(command: list[str], output: IO[bytes] | None = None) -> Iterator[None]:
    with subprocess.Popen(command, stdout=output) as process:
        try:
            time.sleep(1)
            if process.poll() is not None:
                raise SystemExit(f"{command[0]} did not start.")
            yield
            time.sleep(0.2)  # for the last line of the log
        finally:
            process.terminate()


def send(plan: Plan, port: int) -> None:
    """Send each request at its time, whether or not earlier ones have been answered, and say how punctually."""
    lateness: list[float] = []

    def request(number: int, due: float, service: float) -> None:
        with socket.create_connection((HOST, port), timeout=30) as connection:
            connection.sendall(
                f"GET /{number}?ms={service * 1000:.1f} HTTP/1.1\r\nHost: {HOST}\r\nConnection: close\r\n\r\n".encode()
            )
            late = time.monotonic() - due
            while connection.recv(4096):
                pass
        lateness.append(late)

    began = time.monotonic()
    threads = []
    for number, (offset, service) in enumerate(plan):
        time.sleep(max(began + offset - time.monotonic(), 0))
        threads.append(threading.Thread(target=request, args=(number, began + offset, service)))
        threads[-1].start()
    for thread in threads:
        thread.join()
    lateness.sort()
    median, p99, worst = (1000 * lateness[int(share * (len(lateness) - 1))] for share in (0.5, 0.99, 1))
    print(f"{len(lateness)} of {len(plan)} answered; sent late by {median:.1f} ms, p99 {p99:.1f}, at most {worst:.1f}")
