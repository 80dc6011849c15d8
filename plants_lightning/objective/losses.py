"""The equations behind the loss terms, as pure functions computed in float32 or better."""

import torch
from torch import Tensor
from torch.nn import functional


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
        if valid is None:
            valid = torch.ones(vectors.shape[-2], dtype=torch.bool, device=vectors.device)
        targets = similarity.to(vectors.dtype) / temperature
        entropy = cross_entropies(vectors @ vectors.mT, targets, valid).sum(dim=-1)
        has_candidate = valid & (valid.sum(dim=-1, keepdim=True) > 1)
        return masked_mean(entropy, has_candidate.expand_as(entropy))


def cross_entropies(
    logits: Tensor, targets: Tensor, valid: Tensor, anchors: slice | None = None
) -> Tensor:
    """What each pair adds to its anchor's cross-entropy in `soft_contrastive_loss`.

    Args:
        logits: (..., anchors, n), of the predictions.
        targets: The same of the targets.
        valid: (..., n). A pair with an invalid member adds 0.
        anchors: Those of the n that are compared with all. Unset, all are.

    Returns:
        (..., anchors, n).
    """
    others = ~torch.eye(valid.shape[-1], dtype=torch.bool, device=valid.device)
    valid_anchors = valid.unsqueeze(-1)
    if anchors is not None:
        others, valid_anchors = others[anchors], valid_anchors[..., anchors, :]
    barred = ~(others & valid_anchors & valid.unsqueeze(-2))
    # A finite floor keeps rows with no candidate free of NaN.
    floor = logits.new_zeros(barred.shape).masked_fill_(barred, torch.finfo(logits.dtype).min / 2)
    weights = (targets + floor).softmax(-1).masked_fill_(barred, 0).neg_()
    return (logits + floor).log_softmax(-1) * weights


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
        predicted: (..., n, patches - 1, d), made from every patch but the last.
        transitions: (..., n, patches, d).
        valid: (..., n, patches); a pair counts if both of its patches are valid.

    Returns:
        (...), the mean over the series and their pairs.
    """
    following = at_least_float32(transitions[..., 1:, :])
    errors = functional.mse_loss(at_least_float32(predicted), following, reduction="none")
    pairs = (valid[..., 1:] & valid[..., :-1]).unsqueeze(-1).expand_as(errors)
    return masked_mean(errors, pairs, dims=(-3, -2, -1))


def centred_cosine(vectors: Tensor, valid: Tensor, temperature: float) -> Tensor:
    """Rescale (..., n, d) so that dot products are cosines about the mean, over `temperature`.

    Max-pooled vectors share a large common part, which would otherwise decide the softmax.
    """
    centred = _centre(vectors, *_weights(vectors, valid))
    return centred * _cosine_scales(centred.square().sum(dim=-1, keepdim=True), temperature)


def centred_cosines(vectors: Tensor, valid: Tensor, temperature: float) -> Tensor:
    """The (..., n, n) dot products of `centred_cosine`'s valid vectors.

    Scaling the products takes fewer passes over memory than scaling the longer vectors.
    """
    weights, count = _weights(vectors, valid)
    centred = vectors - (vectors * (weights / count)).sum(dim=-2, keepdim=True)
    flat = centred.reshape(-1, *centred.shape[-2:])
    products = torch.bmm(flat, flat.transpose(1, 2)).view(*valid.shape, -1)
    scales = _cosine_scales(products.diagonal(dim1=-2, dim2=-1), temperature)
    return products * scales.unsqueeze(-1) * scales.unsqueeze(-2)


def _cosine_scales(squared_norms: Tensor, temperature: float) -> Tensor:
    floor = squared_norms.new_full((), 1e-6 * temperature)
    return floor.add(squared_norms, alpha=temperature).rsqrt()


def unit_variance(vectors: Tensor, valid: Tensor) -> Tensor:
    """Standardise each feature over the valid rows of (..., n, d): shrinking then gains nothing."""
    weights, count = _weights(vectors, valid)
    centred = _centre(vectors, weights, count)
    variance = centred.square().sum(dim=-2, keepdim=True) / count
    return centred * (variance + 1e-4).rsqrt()


def spread(vectors: Tensor, valid: Tensor) -> Tensor:
    """Root mean variance over the valid rows of (..., n, d); near 0 if they have collapsed."""
    weights, count = _weights(vectors, valid)
    centred = _centre(vectors.detach(), weights, count)
    norm = torch.linalg.vector_norm(centred, dim=(-2, -1), keepdim=True)
    return (norm * (count * vectors.shape[-1]).rsqrt()).view(vectors.shape[:-2])


def _weights(vectors: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
    """(..., n, 1) of 1 for the valid rows, and their (..., 1, 1) count, which is at least 1."""
    weights = valid.unsqueeze(-1).to(vectors.dtype)
    return weights, weights.sum(dim=-2, keepdim=True).clamp_min(1)


def _centre(vectors: Tensor, weights: Tensor, count: Tensor) -> Tensor:
    return (vectors - (vectors * (weights / count)).sum(dim=-2, keepdim=True)) * weights


def masked_mean(values: Tensor, valid: Tensor, dims: tuple[int, ...] | None = None) -> Tensor:
    """The mean of `values` where `valid`, which has the same shape, is true; 0 if it never is.

    It is taken over `dims`, or else over all axes.
    """
    return values.masked_fill(~valid, 0).sum(dims) / valid.sum(dims).clamp_min(1)


def at_least_float32(values: Tensor) -> Tensor:
    """Half precision as float32; float32 and float64 as they are."""
    return values if values.dtype in (torch.float32, torch.float64) else values.float()
