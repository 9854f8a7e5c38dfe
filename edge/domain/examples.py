"""Made-up programs of the usual shape, for the demo and for generated cases. None is a measurement."""

from edge.domain.program import Program


def _program(name: str, *stages: tuple[int, float]) -> Program:
    return Program(
        name=name, step_minutes=5, kw=tuple(kw for minutes, kw in stages for _ in range(minutes // 5))
    )


WASHES = {
    "cotton-40": _program("Cotton 40°", (5, 0.1), (15, 2.0), (35, 0.15), (10, 0.45)),
    "cotton-60": _program("Cotton 60°", (5, 0.1), (25, 2.1), (45, 0.15), (10, 0.5)),
    "quick-30": _program("Quick 30°", (5, 0.1), (10, 1.8), (15, 0.15), (5, 0.4)),
    "eco": _program("Eco", (10, 0.1), (15, 1.5), (85, 0.1), (10, 0.45)),
}
DRYINGS = {
    "cupboard-dry": _program("Cupboard dry", (50, 2.3), (10, 1.2), (10, 0.2)),
    "iron-dry": _program("Iron dry", (35, 2.3), (5, 1.2), (10, 0.2)),
    "extra-dry": _program("Extra dry", (70, 2.5), (15, 1.3), (10, 0.2)),
    "gentle": _program("Gentle", (55, 1.3), (10, 0.2)),
}
