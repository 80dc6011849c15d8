import numpy as np

PERIODS = np.array([31.3, 8.7, 17.1, 4.3])


def waves(order, lengths=400, seed=0):
    """A noisy wave whose period alone gives its state, and the states."""
    states = np.repeat(order, lengths)
    noise = np.random.default_rng(seed).normal(0, 0.1, len(states))
    return (np.sin(np.cumsum(2 * np.pi / PERIODS[states])) + noise)[:, None], states
