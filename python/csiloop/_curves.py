"""`sweep` and `compare`: many runs, and their plot."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _engine
from ._jobs import Placing
from ._keywords import keywords, replaying, scratch, text
from ._plug_ins import PlugIn, PlugIns
from ._types import File, Keywords, Settings

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Curves:
    """What a sweep or a comparison measured. Printed, it is the command's table. A notebook shows its plot."""

    def __init__(self, text: str, summary: str, svg: str):
        self._text = text.rstrip()
        self.summary: dict[str, Any] = json.loads(summary)
        """What the command prints with `--json`."""
        self.points: list[dict[str, Any]] = self.summary["points"]
        """Its points. `pandas.json_normalize` makes a table of them."""
        self.svg = svg
        """The plot."""

    def __repr__(self) -> str:
        return self._text

    def _repr_svg_(self) -> str:
        return self.svg


def measure(
    work: Callable[[Placing, Keywords], tuple[str, str]],
    plot: str,
    call: Placing,
    settings: dict[str, Any],
    out: File | None,
) -> Curves:
    with scratch() if out is None else nullcontext(Path(out)) as folder, replaying(settings, out) as named, call:
        table, summary = work(call, keywords(named, out=folder))
        # The last line tells of the files.
        table = table.rpartition("\n")[0] if out is None else table
        return Curves(table, summary, (folder / plot).read_text(encoding="utf-8"))


def given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def sweep(
    scenario: File | None = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    metric: str | Sequence[str] | None = None,
    repeats: int | None = None,
    out: File | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **settings: Unpack[Settings],
) -> Curves:
    """Draws figures of the summary against settings, as `csiloop sweep` does.

    The first key of `vary` is the x axis, and further ones make curves. Plug-ins stand among the values:
    `"estimator": ["auto", Mine]`, or `"feedback_scheme": ["etype2", (Encoder, Decoder)]`.
    `out` keeps the plot, the CSV and the runs without plug-ins. `executor` makes the runs.
    """
    if not isinstance(vary, Mapping) or not vary:
        raise TypeError('vary takes settings with their values, such as {"snr_db": [0, 10, 20]}')
    plug_ins, axes = PlugIns(), []
    named = plug_ins.named(settings) | given(scenario=scenario, metric=metric, repeats=repeats)
    for key, values in vary.items():
        if key in ("encoder", "decoder"):
            raise ValueError('vary a coder as a pair: "feedback_scheme": ["etype2", (Encoder, Decoder)]')
        if not isinstance(values, Iterable):
            raise TypeError(f"vary takes a list of values for {key}, not {values!r}")
        listed = values if isinstance(values, str) else [plug_ins.value(key, value) for value in values]
        axes.append(("vary", f"{key}={text(key, listed)}"))
    call = Placing(plug_ins, progress, executor, settings.get("channels"))
    return measure(
        lambda call, flags: _engine.sweep(call, axes + flags), "sweep.svg", call, plug_ins.folded(named), out
    )


def curve(plug_ins: PlugIns, name: str | None, settings: Mapping[str, Any]) -> tuple[str, list[tuple[str, list[str]]]]:
    """As the engine takes it: a name, and the values to try of each key."""
    if not isinstance(settings, Mapping):
        raise TypeError(f'the curve {name} takes its settings as a dict, such as {{"estimator": Mine}}')
    first = len(plug_ins)
    named, own = plug_ins.named(settings), plug_ins[first:]
    lists = {
        key: value if isinstance(value, list | tuple | range | np.ndarray) else [value] for key, value in named.items()
    }
    name = name or " + ".join(dict.fromkeys(plug_in.name for plug_in in own))
    return name, [(key, [text(key, value) for value in values]) for key, values in lists.items()]


def compare(
    scenario: File | None = None,
    *,
    curves: Mapping[str, Mapping[str, Any]] | None = None,
    schemes: str | Sequence[str] | None = None,
    at_snr_db: float | Iterable[float] | None = None,
    repeats: int | None = None,
    out: File | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **settings: Unpack[Settings],
) -> Curves:
    """Draws every feedback scheme at its best against its bits, as `csiloop compare` does.

    The plug-ins among the keywords make one more curve. `curves` makes several, each by its name and its keywords,
    where a list gives the values to try: `{"pca": {"encoder": E, "decoder": D, "report_bits": [64, 128]}}`.
    `out` keeps the plot, the CSV and the runs without plug-ins. `executor` makes the runs.
    """
    plug_ins, shared = PlugIns(), dict[str, Any](settings)
    roles = ("encoder", "decoder", "estimator", "predictor", "scheduler")
    own = given(**{role: shared.pop(role) for role in roles if not isinstance(shared.get(role, ""), str)})
    # The parameters of a coder among the keywords belong to its curve.
    keys = [key for role in ("encoder", "decoder") if role in own for key in PlugIn(role, "", own[role]).keys]
    own |= {key: shared.pop(key) for key in dict.fromkeys(keys) if key in shared}
    wanted: list[tuple[str | None, Mapping[str, Any]]] = [(None, own)] if own else []
    contenders = [curve(plug_ins, *entry) for entry in [*wanted, *(curves or {}).items()]]
    named = shared | given(scenario=scenario, schemes=schemes, at_snr_db=at_snr_db, repeats=repeats)
    call = Placing(plug_ins, progress, executor, settings.get("channels"))
    return measure(lambda call, flags: _engine.compare(call, flags, contenders), "compare.svg", call, named, out)
