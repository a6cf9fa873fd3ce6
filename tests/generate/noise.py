"""Fractal noise, from which terrain and pictures are made."""
import numpy as np


def fractal(random: np.random.RandomState, shape: tuple, falloff: float, longest: float) -> np.ndarray:
    """Noise of mean 0 and deviation 1, whose opposite edges join.

    Amplitude falls with frequency to the power `falloff`, from waves of `longest` cells down.
    NumPy keeps the numbers of a RandomState the same from release to release.
    """
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    spectrum = np.fft.rfft2(random.standard_normal(shape)) / np.hypot(frequency, 1 / longest) ** falloff
    field = np.fft.irfft2(spectrum, shape)
    return (field - field.mean()) / field.std()
