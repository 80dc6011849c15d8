"""Which channels are forecast, and which are known in advance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from plants_lightning.data import Schema
from plants_lightning.errors import InputError, listed

from ..readers.notes import Notes
from ..readers.units.channels import find_channels, with_units


@dataclass(frozen=True)
class ForecastRoles:
    """The names that the user gave to --data.targets and --data.known_columns."""

    targets: tuple[str, ...] = ()
    known: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.targets or self.known)

    def renamed(self, channels: Mapping[str, str]) -> "ForecastRoles":
        """The same roles, with the channel's name for each column name in `channels`."""
        targets = tuple(channels.get(name, name) for name in self.targets)
        return ForecastRoles(targets, tuple(channels.get(name, name) for name in self.known))

    def applied(self, schema: Schema) -> Schema:
        """The schema with these roles.

        Raises:
            InputError: If a name is no channel, has both roles, or nothing is left to forecast.
        """
        targets = _spelled(self.targets, schema, "--data.targets")
        known = _spelled(self.known, schema, "--data.known_columns")
        if both := [name for name in targets if name in known]:
            raise InputError(
                f"{listed(both)} is in both --data.targets and --data.known_columns. Choose one."
            )
        if len(known) == len(schema.channels):
            raise InputError(
                "--data.known_columns names every channel, so none is left to forecast."
            )
        return replace(schema, targets=targets, known_columns=known)

    def check_same(self, trained_on: Schema) -> None:
        """Raise an `InputError` if a role that was given is not the one that a model has."""
        given = ForecastRoles(
            self.targets or trained_on.targets, self.known or trained_on.known_columns
        )
        ours, theirs = given.applied(trained_on).forecast_roles(), trained_on.forecast_roles()
        if list(map(set, ours)) != list(map(set, theirs)):
            raise InputError(
                "The model was trained with other --data.targets or --data.known_columns. Drop "
                "them, or fit again."
            )


def report_roles(schema: Schema, notes: Notes) -> None:
    """Say what each channel is for, unless all are forecast."""
    targets, known = schema.forecast_roles()
    if len(targets) == len(schema.channels):
        return
    others = [index for index in range(len(schema.channels)) if index not in (*targets, *known)]
    roles = {"To forecast": targets, "Known in advance": known, "Past or static covariates": others}
    for role, indices in roles.items():
        if indices:
            notes.info(f"{role}: {listed(schema.channels[index] for index in indices)}.")


def _spelled(names: tuple[str, ...], schema: Schema, flag: str) -> tuple[str, ...]:
    """The names as the schema spells them, each once."""
    available = with_units(schema.channels, schema.units)
    found = []
    for wanted in with_units(names, ()):
        try:
            found += find_channels(available, [wanted], flag)
        except InputError:
            raise InputError(
                f"{flag} names {wanted.name!r}, but the channels are {listed(schema.channels)}. "
                "A channel must hold numbers: write categories as columns of 0 and 1."
            ) from None
    return tuple(dict.fromkeys(found))
