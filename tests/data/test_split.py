import numpy as np

from plants_lightning.data import Split


class Lazy:
    """Three series of five steps, each filled with its number. It records what is read."""

    shape = (3, 5, 1)

    def __init__(self):
        self.read = []

    def __len__(self):
        return 3

    def __getitem__(self, index):
        self.read.append(index)
        return np.full((5, 1), index)


def test_joined_series_are_read_only_when_indexed():
    lazy, short = Lazy(), np.full((2, 1), 7)
    joined = Split(lazy, np.arange(3), list("abc")).followed_by(Split([short], ids=["d"]))
    part = joined.take([3, 1])
    assert (joined.lengths().tolist(), part.lengths().tolist()) == ([5, 5, 5, 2], [2, 5])
    assert (joined.labels, part.ids, lazy.read) == (None, ["d", "b"], [])
    assert [values[0, 0] for values in part.series] == [7, 1]
    assert lazy.read == [1]


def test_history_stays_history_in_joined_series():
    x = np.ones((1, 5, 1))
    assert Split(x).followed_by(Split(x, starts=[3])).starts == [0, 3]
