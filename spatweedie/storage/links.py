"""A link in the document."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from spatweedie.errors import InputError
from spatweedie.families.links import LOG, Link, PowerLink, StatsmodelsLink, as_link
from spatweedie.storage.archive import expect, typed

_STOCK = ("Cauchy", "CLogLog", "LogC", "Logit", "LogLog", "NegativeBinomial", "Probit")


def write_link(link: Link) -> dict[str, Any]:
    """Describe a link. One that statsmodels does not ship is saved by name alone."""
    if isinstance(link, PowerLink):
        return {"kind": "power", "exponent": link.exponent}
    if not isinstance(link, StatsmodelsLink):
        return {"kind": "log"}
    if link.name in _STOCK and type(link.link).__module__.startswith("statsmodels."):
        arguments = [float(link.link.alpha)] if link.name == "NegativeBinomial" else []
        return {"kind": "statsmodels", "name": link.name, "arguments": arguments}
    return {"kind": "custom", "name": link.name}


def read_link(part: Any, granted: Mapping[str, Any]) -> Link:
    """Rebuild a link."""
    if part["kind"] == "log":
        return LOG
    if part["kind"] == "power":
        expect(typed(part["exponent"], float) and math.isfinite(part["exponent"]), "an exponent")
        return PowerLink(part["exponent"])
    name = typed(part["name"], str)
    if part["kind"] == "statsmodels":
        from statsmodels.genmod.families import links

        expect(name in _STOCK and len(part["arguments"]) == (name == "NegativeBinomial"), "a link")
        return StatsmodelsLink(getattr(links, name)(*map(float, part["arguments"])))
    expect(part["kind"] == "custom", "the kind of a link")
    if name not in granted:
        raise InputError(
            f"The saved model has a link of its own. Pass it in: "
            f"load(path, namespace={{{name!r}: {name}()}})."
        )
    return as_link(granted[name], name)
