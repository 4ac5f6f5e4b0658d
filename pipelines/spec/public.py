"""Giving a public function the keywords, types and documentation of its declared options."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar

from paircal.models.support.errors import InputError
from paircal.pipelines.spec.declaring import REQUIRED, Option, recorded
from paircal.pipelines.spec.spelling import shown, speaking
from paircal.pipelines.wording import suggestion

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def type_name(annotation: Any) -> str:
    """An annotation as a reader would write it, without its modules."""
    return re.sub(r"\b(?:[a-z_]\w*\.)+", "", inspect.formatannotation(annotation))


def described(option: Option) -> str:
    """An option's help, with the words that it accepts and its default."""
    default, parts = recorded(option.default), [option.help]
    if option.value.choices:
        parts.append(f"One of {', '.join(option.value.choices)}.")
    if option.default is REQUIRED:
        parts.append("Required.")
    elif default not in (None, []) and not isinstance(default, bool):
        parts.append(f"Default: {default}.")
    return " ".join(parts)


def check_known(names: Iterable[str], known: Collection[str], where: str) -> None:
    """Refuse a keyword that nothing would read."""
    for name in names:
        if name not in known:
            raise InputError(f"'{name}' is not an option of {where}.{suggestion(name, known)}")


def _parameter(option: Option) -> inspect.Parameter:
    annotation = option.value.annotation
    default: Any = inspect.Parameter.empty
    if option.default is not REQUIRED:
        annotation, default = annotation | None, recorded(option.default)
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(
        option.name, kind, default=None if default == [] else default, annotation=annotation
    )


def _entry(option: Option) -> str:
    optional = "" if option.default is REQUIRED else ", optional"
    # The command may be the first to import a function, but its docstring is for Python.
    with speaking("keywords"):
        text = textwrap.indent(textwrap.fill(shown(described(option)), 88), "    ")
    return f"{option.name} : {type_name(option.value.annotation)}{optional}\n{text}"


def public(
    options: Iterable[Option] = (),
) -> Callable[[Callable[_Arguments, _Returned]], Callable[_Arguments, _Returned]]:
    """Make a function public: its `**given` becomes these keywords, and its errors name them.

    The function gets only the keywords that were passed, in their order. The line `{options}` of
    its docstring becomes their documentation. `make stubs` shows the same to type checkers.
    """
    by_name: dict[str, Option] = {}
    for option in options:
        first = by_name.setdefault(option.name, option)
        either = replace(first.value, annotation=first.value.annotation | option.value.annotation)
        by_name[option.name] = replace(first, value=either)

    def decorate(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
        signature = inspect.signature(function)
        own = {n: p for n, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        parameters = own | {n: _parameter(each) for n, each in by_name.items() if n not in own}

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> _Returned:
            given = {name.replace("-", "_"): value for name, value in keywords.items()}
            check_known(given, parameters, function.__name__)
            with speaking():
                return function(*arguments, **given)

        entries = "\n".join(_entry(each) for name, each in by_name.items() if name not in own)
        call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", entries)
        call.__annotations__ = {name: each.annotation for name, each in parameters.items()}
        call.__annotations__["return"] = signature.return_annotation
        vars(call)["__signature__"] = signature.replace(parameters=list(parameters.values()))
        return call

    return decorate
