"""Real TLS clients, and nginx, against servers on loopback."""

import shutil
import socket
import ssl
import subprocess
import time
from contextlib import ExitStack, contextmanager

import httpx
import pytest
from pydantic import ValidationError

from edge.config.sections import WebSettings
from edge.doctor import https
from edge.domain.time import DAY
from edge.password import Password
from edge.web.certificate import Certificate
from edge.web.server import Backend, serving
from edge.web.tls import MOST_CONNECTIONS
from tests.service import free_port

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")

NGINX = """
daemon off; master_process off; pid nginx.pid; events {}
http {
  access_log off; client_body_temp_path .; proxy_temp_path .;
  fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  server {
    listen 127.0.0.1:%d ssl; ssl_certificate site.crt; ssl_certificate_key site.key;
    location / {
      proxy_pass http://127.0.0.1:%d;
      proxy_set_header Host $http_host;
      proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
    }
  }
}
"""


def issue(folder, name="site", host="IP:127.0.0.1", lock="-nodes"):
    files = Certificate(folder / f"{name}.crt", folder / f"{name}.key")
    command = (
        f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 {lock} -days 90 -subj /CN={name}"
    )
    more = ["-addext", f"subjectAltName={host}", "-out", files.chain, "-keyout", files.key]
    subprocess.run([*command.split(), *more], check=True, capture_output=True)
    return files


@pytest.fixture
def serve(open_room, tmp_path):
    rig, _ = open_room()
    (password := Password(tmp_path)).set("a long password")

    @contextmanager
    def served(**settings):
        web = WebSettings(lan_url=f"https://127.0.0.1:{free_port()}", **settings)
        with serving(
            Backend(rig.command_queue, None, None, password, web.lan_url, monotonic=lambda: 0), 0, web
        ):
            yield web.lan_url

    return served


def phone(url, files, address="127.0.0.1"):
    trust = ssl.create_default_context(cafile=files.chain)
    return httpx.Client(base_url=url, transport=httpx.HTTPTransport(trust, local_address=address), timeout=30)


def port_of(url):
    return int(url.rpartition(":")[2])


def check_as_two_phones(url, files):
    with phone(url, files, "127.0.0.2") as one, phone(url, files, "127.0.0.3") as other:
        assert "machine-washer-1" in one.get("/").text
        login = one.post("/caretaker/login", data={"password": "a long password"}, headers={"Origin": url})
        assert login.status_code == 303 and "Secure" in login.headers["Set-Cookie"]
        assert "Secure" in one.post("/language/sv").headers["Set-Cookie"]
        assert one.post("/language/sv", headers={"Origin": url.replace("https", "http")}).status_code == 403
        claims = [one.post("/language/sv", headers={"X-Forwarded-For": f"127.0.1.{n}"}) for n in range(20)]
        assert claims[-1].status_code == 429
        assert other.post("/language/sv").status_code == 303


def test_phones_get_https_with_secure_cookies_and_a_limit_each(serve, tmp_path):
    files = issue(tmp_path)
    with serve(certificate=files.chain, key=files.key) as url:
        check_as_two_phones(url, files)


def test_idle_and_plain_connections_lock_nobody_out(serve, tmp_path):
    files = issue(tmp_path)
    with serve(certificate=files.chain, key=files.key) as url, ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port_of(url)), 30))
            for _ in range(MOST_CONNECTIONS + 5)
        ]
        with pytest.raises(httpx.TransportError):
            httpx.get(url.replace("https", "http"), trust_env=False)
        assert stack.enter_context(phone(url, files)).get("/static/inter.woff2").content[:4] == b"wOF2"
        assert idle[0].recv(1) == b""


def test_a_certificate_is_taken_up_when_it_comes_and_when_it_is_renewed(serve, tmp_path, caplog):
    old, new = issue(tmp_path, "old"), issue(tmp_path, "new")
    chain, key = tmp_path / "chain.pem", tmp_path / "key.pem"

    def answers(files):
        with phone(url, files) as client:
            try:
                return client.get("/").is_success
            except httpx.TransportError:
                return False

    with serve(certificate=chain, key=key) as url:
        assert "chain.pem cannot be read: No such file or directory" in caplog.text and not answers(old)
        shutil.copy(old.chain, chain), shutil.copy(old.key, key)
        assert answers(old)
        shutil.copy(new.chain, chain)
        assert answers(old) and "key.pem is not the key of" in caplog.text
        shutil.copy(new.key, key)
        assert answers(new) and not answers(old)


@pytest.mark.skipif(not shutil.which("nginx", path="/usr/sbin:/usr/bin"), reason="needs nginx")
def test_behind_nginx_each_phone_has_its_own_limit(serve, tmp_path):
    files, inner = issue(tmp_path), free_port()
    with serve(proxy="127.0.0.1", lan_port=inner) as url, ExitStack() as stack:
        (tmp_path / "nginx.conf").write_text(NGINX % (port_of(url), inner))
        command = [shutil.which("nginx", path="/usr/sbin:/usr/bin"), "-p", tmp_path, "-c", "nginx.conf"]
        nginx = stack.enter_context(subprocess.Popen([*command, "-e", "stderr"], cwd=tmp_path))
        stack.callback(nginx.terminate)
        while not (tmp_path / "nginx.pid").exists():
            assert nginx.poll() is None
            time.sleep(0.02)
        check_as_two_phones(url, files)


def test_only_the_named_proxy_is_answered(serve, tmp_path):
    files, inner = issue(tmp_path), free_port()
    with serve(proxy="127.0.0.2", lan_port=inner) as url:
        headers = {"Host": url.removeprefix("https://"), "X-Forwarded-For": "127.0.0.9"}
        with phone(f"http://127.0.0.1:{inner}", files, "127.0.0.2") as proxy:
            assert proxy.get("/", headers=headers).status_code == 200
            assert "must send X-Forwarded-For" in proxy.get("/").text
        with phone(f"http://127.0.0.1:{inner}", files, "127.0.0.3") as stranger:
            assert stranger.get("/", headers=headers).status_code == 403


def test_the_doctor_warns_before_it_expires_and_names_what_is_wrong(tmp_path):
    good, other = issue(tmp_path), issue(tmp_path, "other", "DNS:laundry.test")

    def found(files, days=0):
        findings = https.certificate(files, "https://127.0.0.1:8443", tmp_path, int(time.time()) + days * DAY)
        return " ".join(f"{one.level}: {one.detail}" for one in findings)

    assert found(good, 70).startswith("ok") and "warning" not in found(good)
    assert found(good, 80).startswith("warning: The certificate has only")
    assert "not valid for '127.0.0.1'" in found(other)
    assert "is not the key of" in found(Certificate(good.chain, other.key))
    assert "is not a PEM file with BEGIN CERTIFICATE" in found(Certificate(good.key, good.chain))
    assert "has a passphrase" in found(issue(tmp_path, "locked", lock="-passout pass:secret"))
    other.chain.write_text(good.chain.read_text()[:200])
    assert "cannot be used" in found(Certificate(other.chain, good.key))


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({}, "needs certificate and key, or proxy"),
        ({"certificate": "a"}, "give both"),
        ({"certificate": "a", "key": "b", "proxy": "127.0.0.1"}, "give either"),
        ({"certificate": "a", "key": "b"}, "give lan_port"),
        ({"proxy": "127.0.0.1", "lan_port": 8080}, "lan_port needs a port of its own"),
        ({"proxy": "*", "lan_port": 8081}, "IPv4"),
        ({"proxy": "127.0.0.1", "lan_url": "http://laundry.test:8081"}, "begins with https"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(settings, error):
    with pytest.raises(ValidationError, match=error):
        WebSettings(**{"lan_url": "https://laundry.test"} | settings)
