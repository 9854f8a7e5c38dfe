"""The state route of a real demo process, with 38 machines, 20 clients and the solver at work."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from edge.domain.time import HOUR, iso, parse_instant
from edge.scenario.generated import ZONE
from edge.studies.bench import Figure
from edge.studies.bench.process import service

_POLL_S = 0.5  # Four times as often as the screen asks.


def measure(pairs: int = 19, clients: int = 20, seconds: float = 15) -> Iterator[Figure]:
    # A slot passes each second, and each asks for a two-second solve, so the solver never rests.
    flags = ["demo", "--port", "0", "--pairs", str(pairs), "--no-residents", "--speed", "300"]
    with service(*flags) as (_, url), ThreadPoolExecutor(clients) as pool:
        jobs = fill(url, pairs)
        polls = [pool.submit(_poll, url, n * _POLL_S / clients, seconds) for n in range(clients)]
        times_ms = np.concatenate([poll.result() for poll in polls])
    note = (
        f"median {np.median(times_ms):.0f} ms; {len(times_ms)} requests from {clients} clients, {jobs} jobs"
    )
    yield Figure(f"State route, {2 * pairs} machines, p95", float(np.percentile(times_ms, 95)), "ms", note)


def fill(url: str, pairs: int) -> int:
    with httpx.Client(base_url=url, trust_env=False, timeout=30) as http:
        now = parse_instant(http.get("/api/v1/state").json()["now"])
        window = {"earliest": iso(now + 8 * HOUR, ZONE), "deadline": iso(now + 16 * HOUR, ZONE)}
        for number in range(1, pairs + 1):
            then = {"machine": f"dryer-{number}", "program": "cupboard-dry"}
            wish = {"machine": f"washer-{number}", "program": "cotton-40", "then": then}
            http.post("/api/v1/jobs", json=wish | window).raise_for_status()
        return len(http.get("/api/v1/state").json()["jobs"])


def _poll(url: str, delay_s: float, seconds: float) -> list[float]:
    times_ms = []
    with httpx.Client(base_url=url, trust_env=False, timeout=30) as http:
        time.sleep(delay_s)
        for _ in range(round(seconds / _POLL_S)):
            began = time.perf_counter()
            http.get("/api/v1/state").raise_for_status()
            times_ms.append(1000 * (time.perf_counter() - began))
            time.sleep(max(_POLL_S - times_ms[-1] / 1000, 0))
    return times_ms
