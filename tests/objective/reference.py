"""The paper's equations, slowly and obviously, in float64."""

from math import ceil

import numpy as np
import torch


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def windows(x, k):
    length = x.shape[1]
    steps = np.arange(length)
    strength = {
        f: np.mean(
            [abs(np.sum(c * np.exp(-2j * np.pi * f * steps / length))) for s in x for c in s.T]
        )
        for f in range(1, length // 3 + 1)
    }
    found = []
    for f in sorted(strength, key=strength.get, reverse=True)[:k]:
        if ceil(length / f) not in found:
            found.append(ceil(length / f))
    return found


def mxcorr(a, b):
    def unit(channel):
        if np.isnan(channel).all() or np.nanmax(channel) == np.nanmin(channel):
            return np.zeros(len(channel))
        centred = np.nan_to_num(channel - np.nanmean(channel))
        return centred / np.linalg.norm(centred)

    pairs = [(unit(p), unit(q)) for p, q in zip(a.T, b.T, strict=True)]
    return np.mean([max(p @ np.roll(q, lag) for lag in range(len(p))) for p, q in pairs])


def similarities(patches):
    return np.array([[mxcorr(a, b) for b in patches] for a in patches])


def cross_entropy(vectors, similarity, temperature):
    total = 0.0
    for i in range(len(vectors)):
        others = [j for j in range(len(vectors)) if j != i]
        target = np.exp([similarity[i, j] / temperature for j in others])
        predicted = np.exp([vectors[i] @ vectors[j] for j in others])
        total -= np.sum(target / target.sum() * np.log(predicted / predicted.sum()))
    return total / len(vectors)


def objective(x, encode, head, sizes, alpha, lambda_):
    """Equations 3 to 7. `encode(x, steps)` gives both parts' embeddings of those steps."""
    terms = {"local": [], "global": [], "transition": []}
    for window in sizes:
        spans = [slice(start, start + window) for start in range(0, x.shape[1], window)]
        patches = np.full((len(x), len(spans), window, x.shape[2]), np.nan)
        for m, span in enumerate(spans):
            patches[:, m, : x[:, span].shape[1]] = x[:, span]
        u, v = (
            np.stack([encode(x, span)[part].max(axis=1) for span in spans], axis=1)
            for part in (0, 1)
        )
        t = 1 / (window - 1)
        terms["local"].append(
            np.mean(
                [cross_entropy(u[:, m], similarities(patches[:, m]), t) for m in range(len(spans))]
            )
        )
        terms["global"].append(
            np.mean([cross_entropy(u[i], similarities(patches[i]), t) for i in range(len(x))])
        )
        errors = [
            (head(np.r_[u[i, m], v[i, m]]) - v[i, m + 1]) ** 2
            for i in range(len(x))
            for m in range(len(spans) - 1)
        ]
        terms["transition"].append(np.mean(errors))
    means = {name: np.mean(values) for name, values in terms.items()}
    contrastive = alpha * means["local"] + (1 - alpha) * means["global"]
    return means | {"loss": lambda_ * contrastive + (1 - lambda_) * means["transition"]}
