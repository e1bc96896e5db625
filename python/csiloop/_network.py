"""A base station and UEs with plug-ins, beside the ordinary programs."""

from threading import Event
from typing import Any

from . import _engine
from ._call import Call
from ._keywords import keywords
from ._plug_ins import PlugIns
from ._types import Factory, File


def serve(scenario: File | None = None, *, stop: Event | None = None, **settings: Any) -> None:
    """Runs a base station until Ctrl-C, or until `stop` is set.

    The keywords are the flags of `csiloop bs-server`, such as `listen` and `emulator`. `estimator`, `decoder` and
    `predictor` take classes of your own. Beside a `feedback_scheme`, the decoder serves only the UEs that bring its
    encoder.
    """
    if "encoder" in settings:
        raise TypeError("an encoder runs in the UEs: give it to attach")
    plug_ins = PlugIns()
    named = plug_ins.named(settings, ends=("decoder",))
    with Call(plug_ins, stop=stop) as call:
        _engine.serve(call, keywords(plug_ins.folded(named), scenario=scenario))


def attach(
    *, encoder: Factory | None = None, estimator: Factory | None = None, stop: Event | None = None, **flags: Any
) -> None:
    """Keeps UEs attached to a base station until Ctrl-C, or until `stop` is set.

    The keywords are the flags of `csiloop ue-client`, such as `bs`, `emulator` and `count`. `estimator` makes the
    estimate that `encoder` is given.
    """
    if "decoder" in flags:
        raise TypeError("a decoder runs in the base station: give it to serve")
    if estimator is not None and encoder is None:
        raise TypeError("a UE estimates only for an encoder: give one, or give the estimator to serve")
    plug_ins = PlugIns()
    for role, factory in (("encoder", encoder), ("estimator", estimator)):
        if factory is not None:
            plug_ins.add(**{role: factory})
    with Call(plug_ins, stop=stop) as call:
        _engine.attach(call, keywords({}, **plug_ins.folded(flags)))
