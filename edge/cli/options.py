"""Options and output that several subcommands share."""

import json
import math
from pathlib import Path
from typing import Any

import click

FILE = click.Path(path_type=Path)

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")


class Number(click.FloatRange):
    """A range that also keeps out `nan`."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("nan is not a number.", param, ctx)
        return number


def print_json(data: object) -> None:
    click.echo(json.dumps(data, indent=1))
