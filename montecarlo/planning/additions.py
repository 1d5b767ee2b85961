"""Telling that a study asks for more results of a store's draws, and which work that takes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sweeps.experiments import experiment_parameters
from sweeps.schema.report import Report
from sweeps.schema.study_file import Experiment, Moments, Store, StudyFile
from sweeps.study import Study


@dataclass(frozen=True)
class Addition:
    """Three studies of the stored draws.

    `earlier` gives the results that the store has, `whole` those that it is to have, and `rest`
    little more than the difference. Whatever else the study changes is in all three.
    """

    earlier: Study
    whole: Study
    rest: Study

    @classmethod
    def between(cls, stored: StudyFile, study: Study) -> "Addition | None":
        """Return what a study adds to the stored one; None if it adds no result."""
        whole = study.spec.model_copy(update={"design": stored.design})
        if whole.data and not whole.simulation:  # planning takes the samples' length from the data
            whole = whole.model_copy(update={"simulation": stored.simulation})
        undone = _undone(stored, whole)
        if not undone:
            return None
        shown = {key: getattr(stored, key) for key in ("quantities", "claims", "report")}
        earlier = whole.model_copy(update=undone | shown)
        unshown = {"quantities": {}, "claims": {}, "report": Report()}
        rest = whole.model_copy(update=_without_finished(earlier, whole) | unshown)
        return cls(*(replace(study, spec=spec) for spec in (earlier, whole, rest)))


def _undone(old: StudyFile, new: StudyFile) -> dict[str, Any]:
    """Return the keys in which `new` asks for all that `old` does and more, as they were."""
    undone: dict[str, Any] = {}
    if old.observables and (not new.observables or {*old.observables} < {*new.observables}):
        undone["observables"] = old.observables
    if len(new.paths) > len(old.paths) and _contains(new.paths, old.paths):
        undone["paths"] = old.paths
    shortened = {k: _no_longer_than(x, old.responses.get(k, x)) for k, x in new.responses.items()}
    if new.responses != old.responses and _contains(shortened, old.responses):
        undone["responses"] = old.responses
    if new.simulation and not old.simulation:
        undone["simulation"] = None
    if (moments := _fewer_moments(old.moments, new.moments)) != new.moments:
        undone["moments"] = moments
    if {*new.store.arrays} != {*old.store.arrays} and all(map(new.store.keeps, old.store.arrays)):
        undone["store"] = new.store.model_copy(update={"arrays": old.store.arrays})
    return undone


def _contains(new: Mapping[str, Experiment], old: Mapping[str, Experiment]) -> bool:
    return all(new.get(name) == experiment for name, experiment in old.items())


def _no_longer_than(response: Experiment, other: Experiment) -> Experiment:
    return response.model_copy(update={"periods": min(response.periods, other.periods)})


def _fewer_moments(old: Moments, new: Moments) -> Moments:
    undone: dict[str, Any] = {"decompose": old.decompose and new.decompose}
    if len(new.cross) > len(old.cross) and all(pair in new.cross for pair in old.cross):
        undone |= {"cross": old.cross} | ({} if old.cross else {"max_lag": old.max_lag})
    return new.model_copy(update=undone)


def _without_finished(earlier: StudyFile, whole: StudyFile) -> dict[str, Any]:
    """Return the keys that leave out the costly results which the store has in full."""
    has_new_series = earlier.observables != whole.observables
    # A fit's targets, a factor or a pattern of [store] may refer to what would be left out.
    is_needed = whole.refit or experiment_parameters(whole) or whole.store.arrays != Store().arrays
    if has_new_series or is_needed or earlier.store != whole.store:
        return {}
    keys: dict[str, Any] = {"paths": _others(whole.paths, earlier.paths)}
    return keys | ({"simulation": None, "data": None} if earlier.simulation else {})


def _others(experiments: Mapping[str, Experiment], known: Collection[str]) -> dict[str, Experiment]:
    return {name: experiment for name, experiment in experiments.items() if name not in known}
