"""Flows: their names, and how far their packets can be followed."""

import re
from dataclasses import dataclass

from traceq.readers.ns3.tokenizer import ARP, UNKNOWN_FLOW

# NUMBERED packets have an id, and are followed from end to end. ALIKE ones have none, and are followed over one link.
# SPREAD ones have many receivers, or none that can be told. CONTROL ones belong to no job.
NUMBERED, ALIKE, SPREAD, CONTROL = range(4)

_PROTOCOLS = {"1": "icmp", "6": "tcp", "17": "udp", "58": "icmpv6"}
_HEADERS = re.compile(
    r"(?:protocol|Next Header) (\d{1,3}) .{0,80}?[ )]([\da-f.:]{2,45}) > ([\da-f.:]{2,45})\)"
    r"(?: ns3::(?:Tcp|Udp)Header \((?:length: \d+ )?(\d+) > (\d+))?"
)
_GROUP = re.compile(r"(?:22[4-9]|23\d)\.|[\d.]+\.255$|ff..:")


@dataclass(frozen=True)
class Flow:
    name: str
    reach: int
    destination: str = ""


def flow_of(digest: int, line: str) -> Flow:
    """The flow with this digest, from one of its lines."""
    if digest == ARP:
        return Flow("arp", CONTROL)
    if digest == UNKNOWN_FLOW or not (match := _HEADERS.search(line)):
        return Flow("other", SPREAD)
    number, source, destination, source_port, port = match.groups()
    if re.search(r"Icmpv6(?:NS|NA|RS|RA) ", line):
        return Flow("neighbour discovery", CONTROL)
    reach = SPREAD if _GROUP.match(destination) else ALIKE if ":" in destination else NUMBERED
    ends = (_end(source, source_port), _end(destination, port))
    return Flow(f"{_PROTOCOLS.get(number, f'ip{number}')} {'>'.join(ends)}", reach, destination)


def _end(address: str, port: str | None) -> str:
    return address if port is None else f"[{address}]:{port}" if ":" in address else f"{address}:{port}"
