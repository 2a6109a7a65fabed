"""Builds a typer command's parameters from an options dataclass."""

import inspect
from collections.abc import Callable
from dataclasses import MISSING, Field
from enum import StrEnum
from typing import Annotated, Any, cast

import typer

from gpu_epistasis.cli.display import session
from gpu_epistasis.option_help import panel_order
from gpu_epistasis.option_values import Flag, choices, flag_name, value_types
from gpu_epistasis.options import Options

_KEYWORD = inspect.Parameter.KEYWORD_ONLY
_QUIET = inspect.Parameter(
    "quiet",
    _KEYWORD,
    default=False,
    annotation=Annotated[
        bool,
        typer.Option("--quiet", help="Print only warnings and errors.", rich_help_panel="Running"),
    ],
)
DATA_PANELS = ("Genotypes", "Trait and covariates", "Filters")


def command(options: type[Options]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Decorate `function(display, **keywords)`, whose keywords are the fields of `options`.

    The function runs with logging, progress and the exit statuses set up.
    """

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        def run(quiet: bool, **values: Any) -> None:
            keywords = {name: _plain(value) for name, value in values.items()}
            with session(quiet) as display:
                function(display, **keywords)

        flags = sorted(options.flags(), key=panel_order)
        signature = inspect.Signature([*map(_parameter, flags), _QUIET])
        run.__dict__.update(__signature__=signature, flags=flags)
        run.__name__ = function.__name__
        run.__doc__ = function.__doc__
        return run

    return decorate


def _plain(value: Any) -> Any:
    """A choice as its text, and a repeatable flag that was not given as None."""
    if isinstance(value, StrEnum):
        return value.value
    return None if value == [] else value


def _parameter(field: Field[Any]) -> inspect.Parameter:
    flag: Flag = field.metadata["flag"]
    kind, *others = value_types(field.type)
    if listed := choices(field):
        kind = cast(Any, StrEnum)(field.name, {f"choice{i}": v for i, v in enumerate(listed)})
    elif others or kind not in (bool, int, float):
        kind = str
    if flag.repeatable:
        kind = list[kind]  # type: ignore[valid-type]
    required = flag.required or field.default is MISSING
    if flag.positional:
        info = typer.Argument(help=flag.help, metavar=flag.metavar, show_default=False)
    else:
        info = typer.Option(
            flag_name(field.name),
            help=flag.help,
            metavar=flag.metavar,
            rich_help_panel=flag.panel,
            show_default=not required and field.default is not None and kind is not bool,
        )
    default = inspect.Parameter.empty if required else field.default
    return inspect.Parameter(
        field.name, _KEYWORD, default=default, annotation=Annotated[kind, info]
    )
