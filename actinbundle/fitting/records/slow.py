"""Slow noise of the instrument, which a trace's own jitter does not show. It is taken to go as 1/f.

Two things tell it from the bundle's own wandering: how rough the record is within its bins, and how the bins
scatter about the fit. Both are set against the sampled model.
"""

import numpy as np
from scipy.special import softmax

from actinbundle.fitting.engine.problem import whiten
from actinbundle.fitting.engine.solution import Local
from actinbundle.fitting.records import noise
from actinbundle.fitting.records.library import Library
from actinbundle.fitting.records.recordings import Course

_LEVELS = np.append(0, np.geomspace(1 / 300, 1, 18))
"""The levels that are tried, over the variance of the white noise. A larger one would show as white noise."""
_NONE = 0.6
"""The prior chance that there is no slow noise. It is added only if this chance falls below a half."""
_LEAST_BLOCKS = 2.5
"""With fewer blocks in a slice, the slices cannot tell slow noise from white."""
_FREE = 1e3
"""This multiple of their own variance leaves the unknowns and the start free to follow the noise."""


def _by_slices(course: Course, sample: Library, setting: int, levels: np.ndarray) -> np.ndarray:
    """ln of the likelihood of each level, from the record's roughness among that of the replicas."""
    slices = course.record.slices
    if np.median(slices.end - slices.begin) < _LEAST_BLOCKS * course.record.spacing:
        return np.zeros(len(levels))
    begin = slices.begin + course.starts_for(sample)[setting]
    end = slices.end + course.starts_for(sample)[setting]
    replicas = sample.averages(begin, end).T
    white = np.maximum(slices.variance - sample.jitter(begin, end), 0)
    replicas += np.sqrt(white) * np.random.default_rng(course.seed).standard_normal(replicas.shape)
    courses = np.vstack([slices.length, replicas]) - replicas.mean(axis=0)
    measured, *theirs = noise.trimmed_mean(noise.white_variance(begin + end, courses))
    # A mean of squares has nearly a gamma distribution. The white noise's own level is uncertain too.
    shape = 1 / (np.var(theirs) / np.mean(theirs) ** 2 + 2 / course.record.noise_freedom)
    expected = np.mean(theirs) + levels
    return -shape * (np.log(expected) + measured / expected)


def _by_bins(course: Course, fitted: Local, levels: np.ndarray) -> np.ndarray:
    """ln of the likelihood of each level, from the residuals of the bins."""
    record = course.record
    free = np.column_stack([fitted.slopes, fitted.along])
    scaled = free / np.sqrt(np.maximum(np.einsum("ik,ij,jk->k", free, fitted.inverse, free), 1))
    covariance = fitted.covariance + _FREE * scaled @ scaled.T
    slow = noise.flicker(record.begin, record.end, record.spacing)
    whitened, log_root = whiten(covariance + levels[:, None, None] * slow, fitted.residual[None, :, None])
    return -log_root - (whitened**2).sum(axis=(1, 2)) / 2


def slow_level(course: Course, sample: Library, fitted: Local) -> float:
    """The level of slow noise that a record probably has, as `noise.flicker` counts it, or 0."""
    levels = course.record.white * _LEVELS
    prior = np.where(levels > 0, (1 - _NONE) / (len(levels) - 1), _NONE)
    chances = softmax(
        np.log(prior) + _by_slices(course, sample, fitted.setting, levels) + _by_bins(course, fitted, levels)
    )
    return float(chances @ levels) if chances[0] < 0.5 else 0.0
