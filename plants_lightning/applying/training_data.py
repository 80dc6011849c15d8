"""The data that a run trained on, for the uses that are better with it but can do without."""

import logging
from collections.abc import Callable
from typing import Any

from plants_lightning.data.split import require
from plants_lightning.errors import InputError

logger = logging.getLogger(__name__)


def at_hand(read: Callable[[], Any]) -> Any:
    """The datamodule that `read` gives, if it has labels to learn from. Else it logs why not."""
    try:
        if (data := read()) is not None:
            require(data, "train", labelled=True)
            return data
        cause = "The run does not say where it is. In Python, pass it as training_data."
    except (InputError, OSError) as error:
        cause = str(error)
    logger.warning("The training data is not at hand. %s", cause)
    return None
