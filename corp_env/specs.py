"""Gymnasium specs for keywords that Gymnasium cannot store or copy by itself."""

import copy
from dataclasses import fields, replace
from typing import Any

from gymnasium.envs.registration import EnvSpec

from corp_env.plain import holds_numpy_or_path, to_plain
from corp_env.simulation.object_graph import sb3_objects


class PortableSpec(EnvSpec):
    """The spec of an environment whose keywords hold arrays or paths, which JSON lacks."""

    def to_json(self) -> str:
        return EnvSpec.to_json(replace(self, kwargs=to_plain(self.kwargs)))


class _KeywordsSharingModels(dict[str, Any]):
    """A spec's keywords, whose deep copies share the rivals' models and do not copy them.

    Every wrapper copies the spec, and a Stable-Baselines3 model does not survive copying.
    """

    def __deepcopy__(self, memo: dict[int, Any]) -> "_KeywordsSharingModels":
        shared = sb3_objects(self.get("rivals"))
        return _KeywordsSharingModels(copy.deepcopy(dict(self), memo | shared))


def adapted_spec(spec: EnvSpec) -> EnvSpec:
    """`spec` in a form that survives `to_json` and `copy.deepcopy`, whatever its keywords hold."""
    if sb3_objects(spec.kwargs.get("rivals")):
        spec = replace(spec, kwargs=_KeywordsSharingModels(spec.kwargs))
    if holds_numpy_or_path(spec.kwargs):
        arguments = {field.name: getattr(spec, field.name) for field in fields(spec) if field.init}
        return PortableSpec(**arguments)
    return spec
