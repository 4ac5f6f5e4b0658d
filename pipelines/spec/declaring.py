"""How options are declared: as the fields of a frozen group."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from typing import Any, ClassVar, Self

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import flag, join_commas, mention, typed_flag
from paircal.pipelines.spec.values import ValueType, split_commas
from paircal.pipelines.wording import listed

REQUIRED = MISSING


@dataclass(frozen=True)
class Option:
    """One option. `panel` is its heading in the command's help, and empty if it has no flag."""

    name: str
    default: Any
    value: ValueType
    help: str
    panel: str

    @property
    def flag(self) -> str:
        """Its flag. A switch that is on by default has the flag that turns it off."""
        return flag(f"no_{self.name}" if self.default is True else self.name)

    def command_words(self, recorded: Any) -> list[str]:
        """What to type to give it this recorded value."""
        if isinstance(recorded, bool):
            return [self.flag]
        if self.value.repeated and isinstance(recorded, list):
            return [word for each in recorded for word in self.command_words(each)]
        join = join_commas if self.value.from_terminal is split_commas else ",".join
        text = join(map(str, recorded)) if isinstance(recorded, list) else str(recorded)
        return [typed_flag(self.name, text)]


def only_value(name: str, values: Sequence[Any]) -> Any:
    """The value of an option that takes one, however often it was given."""
    if len(distinct := list(dict.fromkeys(values))) > 1:
        raise InputError(
            f"{mention(name)} takes one value, and was given twice: as '{distinct[0]}' and as "
            f"'{distinct[1]}'. Keep the one that you mean."
        )
    return values[0]


def option(default: Any, value: ValueType, help: str, panel: str | None = None) -> Any:
    """Declare a field of a group. `panel` replaces the group's own."""
    return field(default=default, metadata={"value": value, "help": help, "panel": panel})


def recorded(value: Any) -> Any:
    """A checked value as JSON holds it."""
    if isinstance(value, tuple):
        return [recorded(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


@dataclass(frozen=True)
class Options:
    """A group of options, each checked when the group is made."""

    panel: ClassVar[str]

    @classmethod
    @cache
    def declared(cls) -> tuple[Option, ...]:
        """The group's options."""
        found = []
        for each in fields(cls):
            value, help, panel = each.metadata.values()
            panel = cls.panel if panel is None else panel
            found.append(Option(each.name, each.default, value, help, panel))
        return tuple(found)

    @classmethod
    def take(cls, given: Mapping[str, Any]) -> Self:
        """Make the group from the keywords that belong to it. None means the default."""
        own = {o.name: given[o.name] for o in cls.declared() if given.get(o.name) is not None}
        if absent := [
            mention(o.name) for o in cls.declared() if o.default is REQUIRED and o.name not in own
        ]:
            raise InputError(f"{listed(absent)} must be given.")
        return cls(**own)

    def __post_init__(self) -> None:
        for each in self.declared():
            if (value := getattr(self, each.name)) is not each.default and value is not None:
                object.__setattr__(self, each.name, each.value.check(mention(each.name), value))

    def record(self) -> dict[str, Any]:
        """The options that a rerun's command could hold, as plain values."""
        return {o.name: recorded(getattr(self, o.name)) for o in self.declared() if o.panel}


def declared(*groups: type[Options]) -> list[Option]:
    """The options of several groups."""
    return [each for group in groups for each in group.declared()]
