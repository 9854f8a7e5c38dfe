"""A service that cannot start, as systemd would run it again and again."""

from pathlib import Path

import httpx

from tests.service import Service, eventually, free_port

SITE = """
site = {{ language = "no", id = "test", timezone = "Europe/Oslo", currency = "NOK", state_dir = "state" }}
prices = {{ source = "fixed", price = 1 }}
tariff = {{ energy_fe = 1 }}
web = {{ port = {port} }}
programs.quick = {{ minutes = 15, kwh = 0.5 }}

[machines.washer]
kind = "washer"
programs = ["quick"]
wiring = {{ driver = "pulse", relay_pin = 17, button_pin = 5 }}
"""


def test_after_three_failed_starts_the_buttons_work_alone_and_the_page_says_why(tmp_path):
    port = free_port()
    (tmp_path / "site.toml").write_text(SITE.format(port=port))
    # On a Pi, too, this must never reach the real pins.
    paths = f"{Path(__file__).with_name('pins')}:{Path(__file__).parents[2]}"
    env = {"PYTHONPATH": paths, "RUNTIME_DIRECTORY": str(tmp_path)}

    def start():
        return Service("run", "--config", "site.toml", cwd=tmp_path, env=env)

    assert [start().outcome()[0] for _ in range(2)] == [2, 2]
    service = start()
    try:
        eventually(lambda: "Only the buttons work" in service.log, "the buttons to be served")
        (tmp_path / "low-5").touch()
        eventually(lambda: (tmp_path / "out-17").read_text() == "010", "the pulse")
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http:
            health, page = http.get("/healthz"), http.get("/")
        assert (health.status_code, "energy_fe" in health.json()["error"]) == (503, True)
        assert "Use the machine’s own button" in page.text
        assert '<p lang="nb"><b>Bruk maskinens egen knapp.' in page.text
        assert service.stop() == 0
    finally:
        service._end()
