"""``python -m spatweedie``: fit an example and print its summary."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from typing import Any

from spatweedie import InputError, datasets
from spatweedie.formula.api import spatial_tweedie

_EXAMPLES: dict[str, tuple[Callable[[], datasets.Dataset], str, dict[str, Any]]] = {
    "example": (
        datasets.load_example,
        "loss ~ coverage + fuel + bs(age, df=5)",
        {"dispersion": "~ coverage + fuel", "area": "county", "exposure": "years"},
    ),
    "belgium": (
        datasets.fetch_belgium,
        "amount ~ coverage + sex + fuel + ageph + bm + power",
        {"dispersion": "~ coverage + fuel + bm", "area": "postcode", "exposure": "expo"},
    ),
}


def main(arguments: list[str] | None = None) -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(
        prog="python -m spatweedie", description="Fit an example and print its summary."
    )
    parser.add_argument(
        "data",
        nargs="?",
        default="example",
        choices=_EXAMPLES,
        help="a simulated portfolio that needs no network (the default), or real Belgian policies",
    )
    load, formula, keywords = _EXAMPLES[parser.parse_args(arguments).data]
    try:
        data = load()
    except (InputError, ImportError, OSError) as error:
        sys.exit(str(error))
    print(data.description, end="\n\n")
    print(spatial_tweedie(formula, data.policies, graph=data.graph, **keywords).fit().summary())


if __name__ == "__main__":
    main()
