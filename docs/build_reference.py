"""Write reference.md from the docstrings: python docs/build_reference.py."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import spatweedie as spt
from spatweedie.rating.tables import RatingTables
from spatweedie.rating.territories import Territories
from spatweedie.results.power import PowerProfile
from spatweedie.results.predictions import PredictionResults

TARGET = Path(__file__).with_name("reference.md")
RETURNED = (PredictionResults, PowerProfile, RatingTables, Territories)
INTRODUCTION = """# API reference

`import spatweedie as spt`. Every name that is not on this page is private.
This page is made from the docstrings by `python docs/build_reference.py`.
"""


def as_markdown(docstring: str) -> str:
    """Turn numpydoc sections into bold headings, and their entries into bullets."""
    text, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring.replace("``", "`"), flags=re.M)
    parts = [text.strip()]
    for heading, body in zip(sections[::2], sections[1::2], strict=True):
        if heading in ("Notes", "Examples"):
            parts += [
                f"**{heading}**",
                f"```\n{body.strip()}\n```" if ">>>" in body else body.strip(),
            ]
            continue
        bullets = []
        for entry in re.split(r"\n(?=\S)", body.strip()):
            head, _, rest = entry.partition("\n")
            name, _, kind = head.partition(" : ")
            described = f": {' '.join(rest.split())}" if rest.strip() else ""
            bullets.append(f"- `{name}`{f' ({kind})' if kind else ''}{described}")
        parts += [f"**{heading}**", "\n".join(bullets)]
    return "\n\n".join(parts)


def call_form(name: str, function: Any) -> str:
    """Show a signature without its annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    signature = str(inspect.Signature(bare)).replace("'", '"')
    return f"```py\n{name}{signature}\n```"


def describe(name: str, thing: Any, is_returned: bool = False) -> Iterator[str]:
    """Yield the paragraphs for a module, class or function."""
    yield f"{'#' * min(name.count('.') + 1 + is_returned, 3)} {name}"
    is_class = inspect.isclass(thing)
    if inspect.isroutine(thing) or thing in (spt.Graph, spt.GridSearch, spt.SpatialTweedie):
        yield call_form(name, thing)
    yield as_markdown(inspect.getdoc(thing) or "")
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member))
    elif is_class:
        owners = [owner for owner in reversed(thing.__mro__) if "spatweedie" in owner.__module__]
        members = {k: v for owner in owners for k, v in vars(owner).items() if k[0] != "_"}
        properties = {k: v for k, v in members.items() if isinstance(v, property)}
        if properties:
            lines = (
                f"- `{k}`: {' '.join(as_markdown(v.__doc__ or '').split())}"
                for k, v in properties.items()
            )
            yield "**Properties**\n\n" + "\n".join(lines)
        for member in members:
            method = getattr(thing, member, None)
            if inspect.isroutine(method):
                yield f"{'####' if name.count('.') > 1 else '###'} {thing.__name__}.{member}"
                yield call_form(member, method)
                yield as_markdown(inspect.getdoc(method) or "")


def build() -> str:
    """Return the page."""
    first = ["SpatialTweedie", "SpatialTweedieResults", "load", "Graph", "GridSearch"]
    things = {name: getattr(spt, name) for name in dict.fromkeys([*first, *spt.__all__])}
    paragraphs = [text for name, thing in things.items() for text in describe(f"spt.{name}", thing)]
    for returned in RETURNED:
        paragraphs += describe(f"{returned.__name__} (returned by results)", returned, True)
    return "\n\n".join([INTRODUCTION.strip(), *paragraphs]) + "\n"


if __name__ == "__main__":
    TARGET.write_text(build(), encoding="utf-8")
