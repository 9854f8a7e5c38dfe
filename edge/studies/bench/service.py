"""`laundry run` with 38 machines: how soon it is ready, and what it takes when idle and when used."""

import socket
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np

from edge.studies.bench import Figure
from edge.studies.bench.process import cpu_s, resident_mb, service
from edge.studies.bench.screen import fill

_SITE = """
site = { id = "bench", timezone = "Europe/Stockholm", currency = "SEK", state_dir = "state" }
prices = { source = "elprisetjustnu", area = "SE3", url = "http://127.0.0.1:PORT" }
mqtt = { host = "127.0.0.1", port = PORT }
tariff = { preset = "goteborg-max-63a" }
web = { port = 0 }
programs.cotton-40 = { minutes = 65, kwh = 0.7 }
programs.cupboard-dry = { minutes = 70, kwh = 2.2 }
"""


def measure(pairs: int = 19, starts: int = 5, idle_s: float = 30) -> Iterator[Figure]:
    machines = [
        f'machines.{kind}-{n} = {{ kind = "{kind}", programs = ["{program}"], wiring.driver = "advise" }}\n'
        for kind, program in (("washer", "cotton-40"), ("dryer", "cupboard-dry"))
        for n in range(1, pairs + 1)
    ]
    with TemporaryDirectory() as folder, socket.socket() as closed:
        # A provider and a broker that refuse: their clients are loaded, and nothing leaves this computer.
        closed.bind(("127.0.0.1", 0))
        site = _SITE.replace("PORT", str(closed.getsockname()[1]))
        (config := Path(folder, "site.toml")).write_text(site + "".join(machines))
        ready_s = []
        for _ in range(starts):
            began_s = time.perf_counter()
            with service("run", "--config", str(config)):
                ready_s.append(time.perf_counter() - began_s)
        yield Figure("Ready", float(np.median(ready_s)), "s", f"median of {starts}; {2 * pairs} machines")
        with (
            service("run", "--config", str(config)) as (pid, url),
            httpx.Client(base_url=url, trust_env=False, timeout=30) as http,
        ):
            time.sleep(idle_s / 6)  # The solver's self-test.
            for name, pages in (("Idle", []), ("Idle, with the screen on", ["/"])):
                before_s, began_s = cpu_s(pid), time.perf_counter()
                while (took_s := time.perf_counter() - began_s) < idle_s:
                    for page in pages:
                        http.get(page).raise_for_status()
                    time.sleep(min(2, idle_s))
                yield Figure(name, 100 * (cpu_s(pid) - before_s) / took_s, "% of a core")
            http.get("/machines/washer-1/times?program=cotton-40&dry=cupboard-dry").raise_for_status()
            jobs = fill(url, pairs)
            http.get("/").raise_for_status()
            time.sleep(idle_s / 6)  # The last plan.
            yield Figure(
                "Memory",
                resident_mb(pid),
                "MB",
                f"with {jobs} jobs; at most {resident_mb(pid, 'VmHWM'):.0f} MB",
            )
