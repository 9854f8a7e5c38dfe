"""Tells a faulty button from a finger. Each start that a button gives could be a payment."""

from dataclasses import dataclass, replace

MOST_STARTS = 2
REST_S = 120
_LONGEST_S = 600


def muted_fault(machine: str) -> str:
    return f"{machine}: the button fires again and again, and is not heard until it rests. Check it."


@dataclass(frozen=True)
class Burst:
    """Presses of one button with no rest of `REST_S` between them."""

    first_s: float
    last_s: float
    starts: int = 0
    is_muted: bool = False

    def pressed(self, now_s: float) -> "Burst":
        """The burst after one more press. A finger gives up sooner than a faulty contact does."""
        is_muted = self.starts >= MOST_STARTS or now_s - self.first_s >= _LONGEST_S
        return replace(self, last_s=now_s, is_muted=is_muted)

    def is_over(self, now_s: float) -> bool:
        return now_s - self.last_s >= REST_S
