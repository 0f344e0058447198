"""What a spectrum shows before any fit: its peak, the rough resolution, and the channels worth fitting."""

from typing import NamedTuple

import numpy as np

from knolls_solver.problem import Vector


class Survey(NamedTuple):
    """Positions count channels from 0, and channel i spans i to i + 1."""

    time_zero: float
    fwhm: float
    first: int
    last: int
    obstacle: bool
    """Whether the range ends early, before the counts rise again."""
    backwards: bool
    """Whether the peak's long side is the early one."""


def has_peak(counts: Vector) -> bool:
    """Whether the counts differ from a constant by far more than noise."""
    starts = np.arange(0, len(counts), max(len(counts) // 64, 1))
    sums, sizes = np.add.reduceat(counts, starts), np.diff(starts, append=len(counts))
    flat = sizes * counts.mean()
    chi2 = ((sums - flat) ** 2 / np.maximum(flat, 1)).sum()
    return bool(chi2 > len(sums) + 6 * (2 * len(sums)) ** 0.5)


def survey(counts: Vector) -> Survey:
    counts = np.maximum(np.nan_to_num(counts), 0)
    # Analysers put times, labels and overflows into single channels.
    typical = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(counts, 2), 5), axis=1)
    clean = np.where(counts > 8 * typical + 20, typical, counts)
    end = _live_end(clean, typical)
    live = clean[int(np.argmax(clean > 0)) : end] if clean[:end].any() else clean
    background = float(np.quantile(_block_sums(live, size := max(len(live) // 40, 1)), 0.25)) / size

    for span in (1, 3, 7, 15, 31, 63):
        net = np.convolve(clean, np.ones(span) / span)[span // 2 : span // 2 + len(clean)] - background
        peak = int(net.argmax())
        if net[peak] ** 2 * span > 1000 * (net[peak] + background):
            break
    foot, half, top = (_crossing(net, peak, share, -1) for share in (0.1, 0.5, 0.9))
    # From 10 to 90 %, a Gaussian rises in 0.72 of its FWHM, and its integral in 1.09.
    fwhm = max((top - foot) / 0.85, 1.0)
    time_zero = half + 0.25 * fwhm
    rise = _next_rise(clean[:end], peak, max(round(fwhm / 2), 1))
    spikes = peak + np.flatnonzero((counts != clean)[peak : rise or end])
    obstacle = int(spikes[0]) if len(spikes) else rise
    last = min(obstacle or end, end if rise else _before_droop(clean[:end], peak))
    backwards = peak - foot > 1.5 * (_crossing(net, peak, 0.1, 1) - peak) + 2
    first = max(int(time_zero - 1.1 * fwhm), 0)
    return Survey(time_zero, fwhm, first, max(last - 1, peak), last == obstacle, backwards)


def _block_sums(counts: Vector, size: int) -> Vector:
    return np.asarray(counts[: len(counts) // size * size].reshape(-1, size).sum(axis=1))


def _crossing(net: Vector, peak: int, share: float, direction: int) -> float:
    """The time at which the counts, going from the peak, first fall to a share of it."""
    side, level = net[peak::direction], share * net[peak]
    below = int(np.argmax(side < level))
    if below == 0:
        return peak + 0.5 + direction * len(side) * (1 - share)
    return float(peak + 0.5 + direction * (below - (level - side[below]) / (side[below - 1] - side[below])))


def _live_end(counts: Vector, typical: Vector) -> int:
    """One past the last channel that the electronics reach. Stray counts behind a cliff do not count."""
    end = len(counts) - int(np.argmax(typical[::-1] > 0))
    if typical[max(end - 3, 0) : end].min() >= 4:
        return end
    return len(counts) - int(np.argmax(counts[::-1] > 0))


def _next_rise(counts: Vector, peak: int, size: int) -> int | None:
    """A channel safely before a second peak or a spike, which no decay can fit."""
    blocks, history, gap = _block_sums(counts[peak:], size), 6, 3
    if len(blocks) <= history + gap:
        return None
    later = blocks[history + gap :]
    earlier = np.convolve(blocks, np.ones(history) / history, "valid")[: len(later)]
    # Twice the root of a count (plus 3/8) has unit variance.
    rises = (2 * (np.sqrt(later + 0.375) - np.sqrt(earlier + 0.375)) > 7) & (later > 1.25 * earlier)
    return peak + (history + int(rises.argmax())) * size if rises.any() else None


def _before_droop(counts: Vector, peak: int) -> int:
    """One past the last channel before the counts fall off at the end of the converter's range."""
    size = (len(counts) - peak) // 200
    if size == 0:
        return len(counts)
    blocks = _block_sums(counts[:peak:-1], size)[:40]
    level = float(np.median(blocks[20:]))
    sound = (blocks > level - 3 * level**0.5) | (blocks > 0.9 * level)
    lost = int(sound[:20].argmax())
    return len(counts) - (lost + 1) * size if lost else len(counts)
