"""A command's flags, made from the declared options."""

import inspect
from collections.abc import Callable
from functools import wraps
from types import GenericAlias
from typing import Annotated, Any

import typer

from paircal.models.support.mentions import spelled
from paircal.pipelines.spec.declaring import Option, only_value
from paircal.pipelines.spec.public import described
from paircal.pipelines.spec.values import SWITCH

JSON = Option("json", False, SWITCH, "Print JSON in place of the tables.", "Output")
Command = Callable[..., None]


def _takes_one_value(option: Option) -> bool:
    return option.value.typed_as not in (bool, list[str])


def _parameter(option: Option) -> inspect.Parameter:
    flag = typer.Option(
        option.flag,
        metavar=option.value.placeholder or " ",
        help=spelled(described(option), "flags"),
        rich_help_panel=option.panel,
        show_default=False,
    )
    kind = option.value.typed_as
    if _takes_one_value(option):
        # Parsed as a list, a repeat is seen and not lost.
        kind = GenericAlias(list, kind)
    annotation: Any = Annotated[kind if kind is bool else kind | None, flag]
    default = False if kind is bool else None
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def with_flags(*options: Option) -> Callable[[Command], Command]:
    """Give a command these options. Those typed reach its `**given` as Python would pass them."""
    flags: dict[str, Option] = {}
    for option in options:
        if option.panel:
            flags.setdefault(option.name, option)

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**typed: Any) -> None:
            given = {name: value for name, value in typed.items() if name not in flags}
            for name, option in flags.items():
                if not (value := typed[name]):
                    continue
                if value is True:
                    given[name] = not option.default
                    continue
                if _takes_one_value(option):
                    value = only_value(name, value)
                given[name] = option.value.from_terminal(value)
            command(**given)

        parameters = dict(inspect.signature(command).parameters)
        del parameters["given"]
        parameters |= {name: _parameter(option) for name, option in flags.items()}
        vars(run)["__signature__"] = inspect.Signature(list(parameters.values()))
        run.__annotations__ = {name: each.annotation for name, each in parameters.items()}
        return run

    return decorate
