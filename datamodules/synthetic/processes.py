"""The random processes that made-up series are put together from."""

import numpy as np
from scipy.signal import lfilter


class Processes:
    """Draws numbers, and (length,) parts of one series. Each part has a size of about 1."""

    def __init__(self, random: np.random.Generator, length: int) -> None:
        self.random, self.length, self.steps = random, length, np.arange(length)
        self._volatility: np.ndarray | float = 1.0
        if self.chance(0.5):  # calm and wild times, which all the parts share
            memory = length * self.size(0.03, 0.5)
            self._volatility = np.exp(self.wander(memory) * self.size(0.15, 0.8))

    def chance(self, probability: float) -> bool:
        """True with this probability."""
        return self.random.random() < probability

    def size(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return float(low * (high / low) ** self.random.random())

    def shocks(self) -> np.ndarray:
        """White noise, often with heavy tails."""
        shocks = self.random.standard_normal(self.length) * self._volatility
        if self.chance(0.6):
            tails = self.random.uniform(0, 0.7)
            shocks *= np.exp(tails * self.random.standard_normal(self.length) - tails**2 / 2)
        return shocks

    def wander(self, memory: float, smooth: bool = False) -> np.ndarray:
        """An autoregression that forgets in `memory` steps; of second order if it is `smooth`."""
        kept, start = np.exp(-1 / memory), self.random.standard_normal()
        path = lfilter([np.sqrt(1 - kept**2)], [1, -kept], self.shocks(), zi=[kept * start])[0]
        if smooth:
            kept = np.exp(-1 / (memory * self.size(0.05, 1)))
            path = lfilter([1 - kept], [1, -kept], path, zi=[kept * path[0]])[0]
        return np.asarray(path)

    def events(self, rate: float) -> np.ndarray:
        """Flags that are set at this share of the steps."""
        return self.random.random(self.length) < rate

    def regimes(self, duration: float) -> np.ndarray:
        """A level that is drawn anew about every `duration` steps."""
        return self.random.standard_normal(self.length + 1)[self.events(1 / duration).cumsum()]

    def noise(self, season: int) -> np.ndarray:
        """Errors of measurement. They may be correlated, vary with the phase, or have outliers."""
        noise = self.wander(self.size(0.3, 3)) if self.chance(0.3) else self.shocks()
        if season > 1 and self.chance(0.4):
            noise *= np.exp(self.profile(season)[self.steps % season] * self.size(0.1, 0.6))
        if self.chance(0.2):
            outliers = self.random.exponential(self.size(2, 8), self.length)
            noise += self.events(self.size(0.002, 0.03)) * outliers * self.random.choice([-1, 1, 1])
        return noise

    def wave(self, period: float, jitter: float = 0.0) -> np.ndarray:
        """A cycle whose profile may change slowly. `jitter` moves its phase, in periods."""
        phase = self.steps / period + self.random.random()
        points = max(round(period), 3)
        if period == points:  # whole steps keep a profile's sharp corners
            phase = (self.steps + self.random.integers(points)) / points
        if jitter:
            phase += jitter * self.wander(period * self.size(0.5, 3), smooth=True)

        def repeated() -> np.ndarray:
            profile = self.profile(points)
            return np.interp(phase % 1 * points, np.arange(points + 1), np.r_[profile, profile[0]])

        wave = repeated()
        if self.chance(0.7):
            wave += self.size(0.08, 0.7) * repeated() * self.wander(period * self.size(2, 60))
        return wave

    def profile(self, period: int) -> np.ndarray:
        """(period,), standardised: a few peaks, or harmonics that fall off at some rate."""
        random = self.random
        if period > 6 and self.chance(0.25):
            peaks = range(random.integers(1, 4))
            phase = np.arange(period) / period
            profile = np.sum([self.size(0.3, 1) * self.peak(phase, 30) for _ in peaks], axis=0)
            if self.chance(0.3):
                profile = profile.clip(max=profile.max() * random.uniform(0.3, 0.9))
        else:
            harmonics = np.arange(1, period // 2 + 1).clip(random.choice([1, 1, 2]))
            falloff = random.uniform(0, 1.6) if period <= 12 else random.uniform(0.4, 2.2)
            weights = [1, 1j] @ random.standard_normal((2, len(harmonics))) / harmonics**falloff
            profile = np.fft.irfft(np.r_[0, weights], period)
            if self.chance(0.2):  # as a holiday does
                profile[random.integers(period)] += 3 * profile.std() * random.standard_normal()
        return np.asarray((profile - profile.mean()) / (profile.std() + 1e-9))

    def peak(self, phase: np.ndarray, sharpest: float) -> np.ndarray:
        """One bump of height 1 in each cycle of `phase`."""
        angle = 2 * np.pi * (phase - self.random.random())
        return np.asarray(np.exp((np.cos(angle) - 1) * self.size(0.7, sharpest)))
