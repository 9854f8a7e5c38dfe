"""HTTP client for the API of the service that runs on this computer."""

from typing import Any

import httpx

from edge.domain.errors import BadInput, Refused

# Longer than the service's own timeout for a command, so that its error message reaches the user.
_PATIENCE_S = 15
_HEADERS = {"User-Agent": "laundry-cli"}


def ask(port: int, path: str, method: str = "GET", body: object = None) -> dict[str, Any]:
    """The JSON at that path of the API."""
    address = f"http://127.0.0.1:{port}"
    try:
        # The address is loopback over plain HTTP, so proxies and TLS set-up are skipped.
        reply = httpx.request(
            method,
            address + path,
            json=body,
            headers=_HEADERS,
            timeout=_PATIENCE_S,
            trust_env=False,
            verify=False,
        )
        answer = reply.json()
    except httpx.HTTPError as error:
        raise BadInput(
            f"no controller answers at {address} ({error}); start it, or give its --port or --config"
        ) from None
    except ValueError:
        answer = None
    if not isinstance(answer, dict) or not (reply.is_success or "error" in answer):
        raise BadInput(f"what answers at {address} is not the controller; give its --port or --config")
    if not reply.is_success:
        raise Refused("%(reason)s", reason=answer["error"])
    return answer
