"""`run`: one cell, in this process."""

from __future__ import annotations

import json
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from . import _engine
from ._call import Call, log
from ._keywords import keywords, replaying
from ._plug_ins import PlugIns
from ._types import File, Settings

if TYPE_CHECKING:
    from typing_extensions import Unpack

WHEN_CALLED = {
    "estimator": "only an encoder and samples without report_bits use one",
    "predictor": "it needs feedback_delay_ms or report_period, and reports of whole channels",
}


class Timing(NamedTuple):
    """A plug-in's calls, and the seconds that they took with all conversions and checks."""

    calls: int
    seconds: float


class Result:
    """What a run measured. Printed, it is the command's table."""

    def __init__(self, text: str, summary: str, rows: bytes, timing: dict[str, Timing]):
        self._text, self._rows = text.rstrip(), rows
        self.summary: dict[str, Any] = json.loads(summary)
        """What `csiloop run --json` prints."""
        self.timing = timing
        """By the plug-in's role, such as `estimator`."""

    @cached_property
    def blocks(self) -> list[dict[str, Any]]:
        """The rows of the record's `blocks.csv`: one for each user and block."""
        return json.loads(self._rows)

    def __repr__(self) -> str:
        return self._text


def run(
    scenario: File | None = None,
    *,
    out: File | None = None,
    overwrite: bool = False,
    save_estimates: File | None = None,
    save_predictions: File | None = None,
    save_precoders: File | None = None,
    progress: bool | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Runs a cell, as `csiloop run` does.

    `scenario` is a built-in one, such as "urban" or "nr", or a TOML file. `out` keeps a record in that folder.
    `estimator`, `predictor`, `scheduler`, and `encoder` with `decoder` take classes of your own. `channels` takes
    an array [user, block, subcarrier, antenna]. Progress shows in a terminal or a notebook, unless `progress` says
    otherwise.
    """
    plug_ins = PlugIns()
    with replaying(plug_ins.folded(plug_ins.named(settings)), out) as named, Call(plug_ins, progress) as call:
        files = {
            "out": out,
            "save_estimates": save_estimates,
            "save_predictions": save_predictions,
            "save_precoders": save_precoders,
        }
        results = _engine.run(call, keywords(named, scenario=scenario, overwrite=overwrite, **files))
    for plug_in in plug_ins:
        if not plug_in.calls and plug_in.role in WHEN_CALLED:
            log.warning("%s was never called: %s", plug_in, WHEN_CALLED[plug_in.role])
    return Result(*results, {plug_in.role: Timing(plug_in.calls, plug_in.seconds) for plug_in in plug_ins})
