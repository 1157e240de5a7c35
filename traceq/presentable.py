"""What all results share: a JSON form, pictures and a notebook view."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCALARS = frozenset({float, int, str, bool, type(None)})


def plain(value: Any) -> Any:
    """A record as dicts and lists, without the fields whose names begin with an underscore."""
    if hasattr(value, "__dataclass_fields__"):
        value = {name: item for name, item in vars(value).items() if name[0] != "_"}
    if isinstance(value, Mapping):
        return {
            name: item if type(item) in _SCALARS else item.to_dict() if hasattr(item, "to_dict") else plain(item)
            for name, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [
            item if type(item) in _SCALARS else item.to_dict() if hasattr(item, "to_dict") else plain(item)
            for item in value
        ]
    return value


class Presentable:
    """Results stand above `report`, so these methods find it by name when they are called."""

    @property
    def plots(self) -> tuple[str, ...]:
        """The names that `plot` takes for this result."""
        return tuple(import_module("traceq.report.plots").available(self))

    def plot(self, name: str, ax: Axes | None = None) -> Axes:
        """Draw one picture, on `ax` or a new figure, and return the axes."""
        axes: Axes = import_module("traceq.report.plots").draw(self, name, ax)
        return axes

    def _repr_html_(self) -> str:
        return str(import_module("traceq.report.page").notebook_view(self))
