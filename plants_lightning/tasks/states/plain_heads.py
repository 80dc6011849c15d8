"""The heads that give a state for each step and no probabilities, as without labels."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

from plants_lightning.data import Split
from plants_lightning.storage.output_tables import OutputTable
from plants_lightning.tasks.head import SchemaHead

from .readouts import StateClassifier, StateClusters
from .segmentation.finder import StateFinder
from .tables import cluster_names, own_states, step_tables


class FoundStatesHead(SchemaHead):
    """The states that a `StateFinder` knows from training, and any new ones that it finds."""

    saved_as = "found_states"

    def using(self, finder: StateFinder) -> Self:
        """Answer with this fitted finder."""
        self._finder = finder
        return self

    def tables(self, split: Split) -> Iterable[OutputTable]:
        states = own_states(self._finder, split, self.mapper)
        names = cluster_names(self._finder.count, states)
        return step_tables(replace(split, labels=None), states, names)

    def _state(self) -> dict[str, Any]:
        return {"finder": self._finder.state_dict()}

    def _load(self, state: Mapping[str, Any]) -> None:
        self.using(StateFinder(self.encoder).load_state_dict(state["finder"]))


class StateReadoutHead(SchemaHead):
    """The states of a `StateClassifier`, or the clusters of a `StateClusters`."""

    saved_as = "state_readout"

    def using(self, readout: StateClassifier | StateClusters, labelled: bool) -> Self:
        """Answer with this fitted readout, which has learned from labels or not."""
        self._readout, self._labelled = readout, labelled
        return self

    def tables(self, split: Split) -> Iterable[OutputTable]:
        states = own_states(self._readout, split, self.mapper)
        names = self.schema.classes if self._labelled else cluster_names(len(self._readout.classes))
        return step_tables(replace(split, labels=None), states, names)

    def _state(self) -> dict[str, Any]:
        return self._readout.state_dict() | {"labelled": self._labelled}

    def _load(self, state: Mapping[str, Any]) -> None:
        # Clusters are saved as linear scores too, so a classifier can apply either.
        self.using(StateClassifier(self.encoder).load_state_dict(state), state["labelled"])
