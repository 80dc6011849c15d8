"""The roles that the columns of a table can have."""

from dataclasses import dataclass

from plants_lightning.tasks import ANOMALY, MULTILABEL, REGRESSION, STATES


@dataclass(frozen=True)
class Columns:
    """The role of each column. `detect_columns` fills in what the user left unset.

    `id_parts` are several columns that make the id together. `group` names the subject of each
    series, and may have another role too.
    """

    time: str | None = None
    id: str | None = None
    label: str | None = None
    indicators: tuple[str, ...] = ()
    state: str | None = None
    anomaly: str | None = None
    channels: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    clock: str | None = None
    targets: tuple[str, ...] = ()
    id_parts: tuple[str, ...] = ()
    group: str | None = None

    @property
    def label_columns(self) -> list[str]:
        """The columns that hold labels of any kind."""
        names = (self.label, self.state, self.anomaly, *self.indicators, *self.targets)
        return [name for name in names if name]

    @property
    def task(self) -> str | None:
        """The task that the roles alone decide."""
        if self.indicators:
            return MULTILABEL.name
        if self.targets:
            return REGRESSION.name
        if self.state:
            return STATES.name
        if self.anomaly:
            return ANOMALY.name
        return None

    @property
    def time_columns(self) -> list[str]:
        """The column of the time, and any with the time of day."""
        return [name for name in (self.time, self.clock) if name]

    @property
    def id_columns(self) -> list[str]:
        """The file's columns that make the id."""
        return list(self.id_parts) or ([self.id] if self.id else [])

    @property
    def assigned(self) -> list[str]:
        """Every column that has a role, once for each of its roles."""
        keys = [*self.time_columns, *self.id_columns]
        return [*keys, *self.label_columns, *self.channels, *self.ignore]
