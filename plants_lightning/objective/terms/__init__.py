"""The loss terms, one in each file, and the list of those that a model's settings call for."""

from plants_lightning.objective.settings import LossSettings

from .contrast import SoftContrast
from .forecast import ForecastTerm
from .global_ import GlobalTerm
from .local import LocalTerm
from .term import Term
from .transition import TransitionTerm
from .view import ViewTerm


def standard_terms(
    settings: LossSettings, channels: int, state_size: int, transition_size: int
) -> list[Term]:
    """The paper's terms with the weights of equations 5 and 7, and ours where they are turned on.

    Args:
        settings: The model's.
        channels: Of the data.
        state_size: Features that the state encoder gives for a step.
        transition_size: The same for the transition encoder; 0 if there is none.
    """
    alpha, lambda_ = settings.alpha, settings.lambda_
    contrast = SoftContrast(
        settings.target_temperature, settings.cosine_temperature, settings.distance_weight
    )
    terms: list[Term] = []
    if alpha > 0:
        terms.append(LocalTerm(lambda_ * alpha, contrast))
    if alpha < 1:
        terms.append(GlobalTerm(lambda_ * (1 - alpha), contrast, settings.max_patches))
    if settings.view_weight:
        terms.append(ViewTerm(lambda_ * settings.view_weight, contrast))
    if transition_size:
        standardise = settings.standardise_transitions
        terms.append(TransitionTerm(1 - lambda_, state_size, transition_size, standardise))
    if settings.forecast_weight:
        terms.append(ForecastTerm(settings.forecast_weight, state_size + transition_size, channels))
    return terms
