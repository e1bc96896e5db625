"""The plug-ins of one call, and the names that they have in its settings and results."""

import inspect
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from . import _engine
from ._callers import CALLERS, Caller, Turn, blamed
from ._deadline import Deadline
from ._keywords import text
from ._types import Factory

METHODS = {
    "estimator": ("estimate", "estimate_all"),
    "encoder": ("encode",),
    "decoder": ("decode",),
    "predictor": ("predict",),
    "scheduler": ("schedule",),
}
DESIGNS = ("orthogonal", "random-phase")
# What `compare` tries of a coder that takes `report_bits`. They are those of the scheme `predictive`.
BUDGETS = (32, 64, 128, 256, 512)
# What a constructor is told if it asks.
FACTS = ("array", "antennas", "subcarriers", "ue_antennas", "report_bits")
# The arguments of the package's own functions.
RESERVED = ("scenario", "out", "overwrite", "progress", "channels", "vary", "metric", "repeats", "executor", "stop")


def origin(factory: Factory) -> Any:
    """The class, behind any `functools.partial`."""
    return origin(factory.func) if isinstance(factory, partial) else factory


def title(factory: Factory) -> str:
    return str(getattr(origin(factory), "__name__", type(origin(factory)).__name__))


def name_of(factory: Factory, role: str) -> str:
    """`LmmseEstimator` is `lmmse-estimator`. `PcaEncoder` and `PcaDecoder` are `pca`, so that the two ends agree."""
    name = getattr(origin(factory), "name", None)
    if not isinstance(name, str):
        name = title(factory)
        if role in ("encoder", "decoder"):
            name = name[: -len(role)] if name.lower().endswith(role) else ""
    words = re.findall("[a-z0-9]+", re.sub("(?<=[a-z0-9])(?=[A-Z])", "-", name).lower())
    return "-".join(words)[:48] or "custom"


def parameters(factory: Factory) -> dict[str, inspect.Parameter]:
    """Those that are still open."""
    try:
        found = inspect.signature(factory).parameters
    except ValueError:
        return {}
    bound = factory.keywords if isinstance(factory, partial) else {}
    return {name: parameter for name, parameter in found.items() if name not in bound}


def is_own(parameter: inspect.Parameter) -> bool:
    """Whether a coder's argument becomes a setting: it has a plain default, and a name that is free."""
    name, is_plain = parameter.name, isinstance(parameter.default, bool | int | float | str | None)
    is_free = name not in (*FACTS, *RESERVED, *METHODS) and not _engine.is_a_setting(name)
    return is_plain and is_free and parameter.kind != parameter.POSITIONAL_ONLY and name == name.lower()


def typed(value: str, default: object) -> object:
    """A parameter's value, from its text."""
    if isinstance(default, str):
        return value
    try:
        found = json.loads(value)
    except ValueError:
        return value
    return float(found) if isinstance(default, float) and isinstance(found, int) else found


@dataclass
class PlugIn:
    """The engine reads the fields, calls `start`, and fills in `calls` and `seconds`."""

    role: str
    name: str
    factory: Factory
    pilots: str = DESIGNS[0]
    calls: int = 0
    seconds: float = 0.0

    def __post_init__(self) -> None:
        is_instance = not inspect.isclass(self.factory) and self.has_method(self.factory)
        if is_instance or not callable(self.factory):
            raise TypeError(
                f"{self.role} takes a class, since each user gets an instance of its own, and not {self.factory!r}. "
                "Bind its arguments with functools.partial"
            )
        if self.role == "estimator":
            self.pilots = getattr(origin(self.factory), "pilots", self.pilots)
            if not isinstance(self.pilots, str) or self.pilots not in DESIGNS:
                raise ValueError(f"the attribute `pilots` of {self} must be one of {', '.join(DESIGNS)}")
        self.parameters = parameters(self.factory)
        is_coder, self.deadline = self.role in ("encoder", "decoder"), cast(Deadline | None, None)
        self.keys = [name for name, parameter in self.parameters.items() if is_coder and is_own(parameter)]
        self.takes_acknowledgements = hasattr(origin(self.factory), "acknowledge") or not inspect.isclass(
            origin(self.factory)
        )
        grid = getattr(origin(self.factory), "compare_grid", {}) if self.role == "encoder" else {}
        if not isinstance(grid, Mapping) or not all(key in (*self.keys, "report_bits") for key in grid):
            raise ValueError(f"compare_grid of {self} must map its constructor's arguments to lists of values")
        grid = {"report_bits": BUDGETS, **grid} if self.role == "encoder" and "report_bits" in self.parameters else grid
        self.grid = [(key, [text(key, value) for value in values]) for key, values in grid.items()]

    def set_deadline(self, seconds: float) -> None:
        self.deadline = Deadline(seconds)

    def __str__(self) -> str:
        return f"the {self.role} {title(self.factory)}"

    def __reduce__(self) -> tuple[type, tuple[str, str, Factory]]:
        return PlugIn, (self.role, self.name, self.factory)

    def has_method(self, instance: object) -> bool:
        return any(callable(getattr(instance, method, None)) for method in METHODS[self.role])

    def start(
        self,
        turn: Turn,
        array: tuple[int, int, int],
        subcarriers: int,
        ue_antennas: int,
        report_bits: int | None,
        needs_forecast: bool,
        values: dict[str, str],
    ) -> Caller:
        """Makes an instance. Its constructor is told what it asks for."""
        antennas = array[0] * array[1] * array[2]
        facts = zip(FACTS, (array, antennas, subcarriers, ue_antennas, report_bits), strict=True)
        asked: dict[str, object] = {
            name: value for name, value in facts if name in self.parameters and value is not None
        }
        asked |= {key: typed(values[key], self.parameters[key].default) for key in self.keys if key in values}
        if report_bits is None and (open_ := self.parameters.get("report_bits")) and open_.default is open_.empty:
            raise ValueError(f"{self} takes report_bits, which is not set: give report_bits=")
        with blamed(str(self), turn):
            instance = self.factory(**asked)
        if not self.has_method(instance):
            raise TypeError(f"{self} has no method {' or '.join(METHODS[self.role])}")
        return CALLERS[self.role](
            str(self), instance, (subcarriers, antennas), ue_antennas, report_bits, needs_forecast, self.deadline
        )


class PlugIns(list[PlugIn]):
    def add(self, **factories: Factory) -> str:
        """Adds plug-ins by role, under one name, and returns that."""
        role, factory = next(iter(factories.items()))
        stem = name_of(factory, role)
        stem = f"own-{stem}" if stem in _engine.built_in_names() else stem
        taken = {plug_in.name for plug_in in self}
        name = next(name for name in (stem, *(f"{stem}-{n + 2}" for n in range(len(self)))) if name not in taken)
        self.extend(PlugIn(role, name, factory) for role, factory in factories.items())
        return name

    def value(self, key: str, value: Any) -> Any:
        """A setting's value, or its name if it is a plug-in."""
        if key in ("estimator", "predictor", "scheduler") and not isinstance(value, str | None):
            return self.add(**{key: value})
        if key == "feedback_scheme" and isinstance(value, tuple) and len(value) == 2:
            return self.add(encoder=value[0], decoder=value[1])
        return value

    def named(self, settings: Mapping[str, Any], ends: tuple[str, ...] = ("encoder", "decoder")) -> dict[str, Any]:
        """The settings, with names in place of the plug-ins. A coder needs these `ends`."""
        named = {key: self.value(key, value) for key, value in settings.items() if key not in ends}
        coder = {end: settings[end] for end in ends if settings.get(end) is not None}
        if coder and len(coder) < len(ends):
            raise TypeError("encoder and decoder go together: give both")
        # A base station can keep a decoder for the UEs that ask for it, beside another scheme for the rest.
        if coder and "feedback_scheme" in named and "encoder" in ends:
            raise ValueError(f"{' and '.join(ends)} and feedback_scheme exclude each other: leave out feedback_scheme")
        return ({"feedback_scheme": self.add(**coder)} if coder else {}) | named

    def folded(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The settings, with the plug-ins' own parameters in `scheme_parameters`, which the engine's parser knows."""
        own = {key: value for key, value in settings.items() if any(key in plug_in.keys for plug_in in self)}
        listed = [f"{key}={text(key, value)}" for key, value in own.items()]
        folded = {key: value for key, value in settings.items() if key not in own}
        if listed:
            folded["scheme_parameters"] = ",".join([settings.get("scheme_parameters") or "", *listed])
        return folded
