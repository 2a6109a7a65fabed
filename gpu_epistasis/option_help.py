"""Writes a Python function's documentation from the declarations of its options."""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import MISSING, Field, fields
from typing import Any

from gpu_epistasis.option_values import choices

_FLAG = re.compile(r"--([a-z][a-z0-9-]*)")
_PANELS = (None, "Genotypes", "Trait and covariates", "Filters")
_WIDTH = 88


def documentation(function: Callable[..., Any], options: Any) -> str:
    """The function's own text, every option, and then the function's example."""
    text, heading, example = (inspect.getdoc(function) or "").partition("Example\n-------")
    entries = [_entry(declared) for declared in sorted(fields(options), key=panel_order)]
    parameters = "\n".join(["Parameters", "----------", *entries])
    return "\n\n".join([text.strip(), parameters, heading + example]).strip()


def panel_order(declared: Field[Any]) -> int:
    """The data first, then the analysis's own options, and last how it runs."""
    flag = declared.metadata["flag"]
    if flag.panel == "Running" or flag.python_only:
        return len(_PANELS) + 1
    return _PANELS.index(flag.panel) if flag.panel in _PANELS else len(_PANELS)


def _entry(declared: Field[Any]) -> str:
    flag = declared.metadata["flag"]
    facts = [" or ".join(map(repr, choices(declared)))]
    if declared.default is MISSING:
        facts.append("required")
    elif declared.default is None:
        facts.append("optional")
    else:
        facts.append(f"default {declared.default!r}")
    meaning = _FLAG.sub(lambda match: f"`{_keyword(match[1])}`", flag.help)
    meaning = meaning.replace("Repeat it for each", "It can be a list, with one for each")
    body = textwrap.indent(textwrap.fill(meaning, _WIDTH), "    ")
    return f"{declared.name} : {', '.join(filter(None, facts))}\n{body}"


def _keyword(flag: str) -> str:
    return "from_" if flag == "from" else flag.replace("-", "_")
