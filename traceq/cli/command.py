"""A function as a Click command. Its annotations say how each parameter is written on the command line."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

import click


class Spelling(NamedTuple):
    """The second part of a parameter's `Annotated[type, ...]`."""

    help: str
    metavar: str | None = None
    names: tuple[str, ...] = ()  # where the flag is not the parameter's own name
    positional: bool = False


def text(metavar: str, help: str, *names: str) -> Spelling:
    """A flag that takes a value. If its type is a list, it may be repeated."""
    return Spelling(help, metavar, names)


def switch(name: str, help: str) -> Spelling:
    """A flag that takes no value; or `--this/--that`, for true and false."""
    return Spelling(help, None, (name,))


def argument(metavar: str, help: str = "") -> Spelling:
    """A value that is known by its position."""
    return Spelling(help, metavar, positional=True)


@dataclass(frozen=True)
class Group:
    """Flags that several commands share. A parameter of such a type stands for all its fields."""

    def given(self) -> dict[str, Any]:
        """The flags as keyword arguments of the library, which has the same defaults."""
        return {name: value for name, value in vars(self).items() if value is not None}


def as_command(function: Callable[..., None]) -> click.Command:
    """The command of that name, with the docstring as its help. A parameter `context` gets Click's."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    flat = [
        parameter
        for name in own
        if name != "context"
        for parameter in (inspect.signature(groups[name]).parameters.values() if name in groups else [own[name]])
    ]

    def call(**values: Any) -> None:
        values = {name: list(value) or None if isinstance(value, tuple) else value for name, value in values.items()}
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        function(**values, **({"context": click.get_current_context()} if "context" in own else {}))

    summary, _, examples = inspect.cleandoc(function.__doc__ or "").partition("\n\n")
    spellings = [get_args(parameter.annotation)[1] for parameter in flat]
    arguments = [f"{one.metavar}  {one.help}" for one in spellings if one.positional and one.help]
    help = "\n\n".join([summary, *arguments, examples])
    return click.Command(function.__name__, callback=call, params=[*map(_as_parameter, flat)], help=help)


def _as_parameter(parameter: inspect.Parameter) -> click.Parameter:
    kind, spelling = get_args(parameter.annotation)
    kind = get_args(kind)[0] if type(None) in get_args(kind) else kind
    many, required = get_origin(kind) is list, parameter.default is parameter.empty
    settings: dict[str, Any] = {"metavar": spelling.metavar, "required": required}
    if spelling.positional:
        return click.Argument([parameter.name], nargs=-1 if many else 1, **settings)
    if not required:
        settings |= {"default": parameter.default, "show_default": bool(parameter.default)}
    if kind is bool:
        settings["is_flag"] = True
    else:
        parsers: dict[Any, Any] = {Path: click.Path(path_type=Path), int: _whole_number}
        settings |= {"multiple": many, "type": str if many else parsers.get(kind, kind)}
    names = spelling.names or ("--" + parameter.name.replace("_", "-"),)
    return click.Option([*names, parameter.name], help=spelling.help, **settings)


def _whole_number(text: str | int) -> int:
    """Scripts often write one as `1000.0`."""
    try:
        return int(re.sub(r"\.0+$", "", str(text)))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a whole number.") from None
