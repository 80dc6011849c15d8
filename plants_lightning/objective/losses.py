"""The equations behind the loss terms, as pure functions computed in float32 or better."""

import torch
from torch import Tensor


def soft_contrastive_loss(
    vectors: Tensor,
    similarity: Tensor,
    temperature: float | Tensor = 1.0,
    valid: Tensor | None = None,
) -> Tensor:
    """Mean cross-entropy of equations 3 and 4.

    For anchor i the target is softmax over j != i of `similarity[i, j] / temperature`, and the
    prediction is softmax over j != i of `vectors[i] . vectors[j]`.

    Args:
        vectors: (..., n, d).
        similarity: (..., n, n), from the input space.
        temperature: Divides the similarity; lower gives sharper targets.
        valid: (..., n); others are neither anchors nor candidates.

    Returns:
        The mean over anchors that have a candidate, or 0 if none has.
    """
    with torch.autocast(vectors.device.type, enabled=False):
        vectors = at_least_float32(vectors)
        n = vectors.shape[-2]
        pairs = ~torch.eye(n, dtype=torch.bool, device=vectors.device)
        if valid is not None:
            pairs = pairs & valid[..., None] & valid[..., None, :]
        # A finite floor keeps rows with no candidate free of NaN.
        floor = torch.finfo(vectors.dtype).min / 2
        target = (similarity.to(vectors.dtype) / temperature).masked_fill(~pairs, floor).softmax(-1)
        predicted = (vectors @ vectors.mT).masked_fill(~pairs, floor).log_softmax(-1)
        entropy = -(target * predicted).masked_fill(~pairs, 0).sum(dim=-1)
        return masked_mean(entropy, pairs.any(dim=-1).expand_as(entropy))


def view_loss(vectors: Tensor, valid: Tensor) -> Tensor:
    """InfoNCE on (..., 2n, d), where i and i + n are two views of one patch.

    A pair counts if both of its rows in `valid`, (..., 2n), are true.
    """
    n = vectors.shape[-2] // 2
    same = torch.eye(2 * n, device=vectors.device).roll(n, dims=0)
    return soft_contrastive_loss(vectors, same, 1e-3, valid & valid.roll(n, dims=-1))


def transition_loss(predicted: Tensor, transitions: Tensor, valid: Tensor) -> Tensor:
    """Equation 6: mean squared error between each prediction and the next patch's vector.

    Args:
        predicted: (n, patches - 1, d), made from every patch but the last.
        transitions: (n, patches, d).
        valid: (n, patches); a pair counts if both of its patches are valid.
    """
    errors = at_least_float32(predicted) - at_least_float32(transitions[:, 1:])
    return masked_mean(errors.square().mean(dim=-1), valid[:, 1:] & valid[:, :-1])


def centred_cosine(vectors: Tensor, valid: Tensor, temperature: float) -> Tensor:
    """Rescale (..., n, d) so that dot products are cosines about the mean, over `temperature`.

    Max-pooled vectors share a large common part, which would otherwise decide the softmax.
    """
    centred = _centre(vectors, valid)
    return centred * (temperature * (centred.square().sum(dim=-1, keepdim=True) + 1e-6)).rsqrt()


def unit_variance(vectors: Tensor, valid: Tensor) -> Tensor:
    """Standardise each feature over the valid rows of (..., n, d): shrinking then gains nothing."""
    centred = _centre(vectors, valid)
    variance = centred.square().sum(dim=-2, keepdim=True) / _count(valid)
    return centred * (variance + 1e-4).rsqrt()


def spread(vectors: Tensor, valid: Tensor) -> Tensor:
    """Root mean variance over the valid rows of (n, d); near 0 if they have collapsed."""
    row_variances = _centre(vectors.detach(), valid).square().mean(dim=-1)
    return (row_variances.sum() / _count(valid).sum()).sqrt()


def _centre(vectors: Tensor, valid: Tensor) -> Tensor:
    weights = valid[..., None].to(vectors.dtype)
    return (vectors - (vectors * weights).sum(dim=-2, keepdim=True) / _count(valid)) * weights


def _count(valid: Tensor) -> Tensor:
    return valid.sum(dim=-1).clamp_min(1)[..., None, None]


def masked_mean(values: Tensor, valid: Tensor) -> Tensor:
    """The mean of `values` where `valid`, which has the same shape, is true; 0 if it never is."""
    return values.masked_fill(~valid, 0).sum() / valid.sum().clamp_min(1)


def at_least_float32(values: Tensor) -> Tensor:
    """Half precision as float32; float32 and float64 as they are."""
    return values.to(torch.promote_types(values.dtype, torch.float32))
