"""The roles that a user gives to columns, as the readers take them."""

from collections.abc import Sequence

from plants_lightning.errors import InputError

from ..readers.roles import Columns

Names = Sequence[object] | None


def as_names(names: Names) -> tuple[str, ...]:
    """One name or several as a tuple of text."""
    return (names,) if isinstance(names, str) else tuple(map(str, names or ()))


def given_columns(
    *,
    time: str | None,
    id: Names,
    label: str | None,
    indicators: Names,
    targets: Names,
    state: str | None,
    anomaly: str | None,
    channels: Names,
    ignore: Names,
    group: str | None,
    horizons: object,
) -> Columns:
    """The arguments are the fields of `Columns`, and the horizons that were asked for.

    Raises:
        InputError: If labels are of several kinds, or come with horizons.
    """
    kinds = sum(map(bool, (label, indicators, targets, state, anomaly)))
    if kinds > 1:
        raise InputError(
            "Give one of --data.label_column, --data.label_columns, --data.target_column, "
            "--data.state_column and --data.anomaly_column, and list other label columns in "
            "--data.ignore_columns."
        )
    if kinds and horizons:
        raise InputError(
            "--data.horizons asks for forecasts, which use no labels. Drop it, or list the "
            "label column in --data.ignore_columns instead."
        )
    ids = as_names(id or None)
    return Columns(
        time=time,
        id=ids[0] if len(ids) == 1 else None,
        id_parts=ids if len(ids) > 1 else (),
        label=label,
        indicators=as_names(indicators),
        targets=as_names(targets),
        state=state,
        anomaly=anomaly,
        channels=as_names(channels),
        ignore=as_names(ignore),
        group=group,
    )
