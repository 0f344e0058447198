"""What a user should know before taking a fit's figures as they stand."""

import math
from collections.abc import Sequence

from knolls_models.pals.analysis import Analysis
from knolls_models.pals.settings import SHARP


def doubts(
    analysis: Analysis, lifetimes: Sequence[tuple[float, float | None]], undetermined: list[str]
) -> list[str]:
    """`lifetimes` come with their errors."""
    final, notes = analysis.final, []
    if analysis.restarted:
        notes.append("The given start led to no minimum, so the fit began again from guessed lifetimes.")
    if analysis.settings.resolution is None and len(final.model.resolution.fwhm) > 1:
        notes.append(
            "The Gaussians' intensities are guessed, which the errors leave out. "
            "--resolution takes the curve from a reference spectrum."
        )
    for k, sigma in enumerate(final.model.components.sigmas, 1):
        if sigma.value == 0 and sigma != SHARP:
            notes.append(f"sigma_{k} has gone to 0: the spectrum shows no broadening there. Remove it.")
            undetermined = [name for name in undetermined if name != f"sigma_{k}"]
    if undetermined:
        notes.append(f"The spectrum does not determine {', '.join(undetermined)}. Fix or remove a term.")
    if not final.physical:
        notes.append("An intensity is negative. Use fewer components, or check the resolution function.")
    vague = [str(k) for k, (value, error) in enumerate(lifetimes, 1) if error and error > value / 3]
    if vague:
        *others, last = vague
        which = f"Components {', '.join(others)} and {last} are" if others else f"Component {last} is"
        notes.append(
            f"{which} barely resolved, so the errors are only a rough guide. "
            "Fix a lifetime, or use fewer components."
        )
    span = analysis.settings.background_range
    if span and span[1] - span[0] < (analysis.expected < 2 * final.background).sum() / 2:
        notes.append(
            "The background is the mean of far fewer channels than show it in the fit range. The errors "
            "leave out its noise, and so are too small. Free it, or average more channels."
        )
    if analysis.low_counts and not analysis.poisson:
        notes.append("At so few counts a channel, two cycles misjudge chi2 and the errors. Use --poisson.")
    if final.chi2 > 1.2 * final.dof + 5 * math.sqrt(2 * final.dof):
        more = " or Gaussians" if final.model.resolution.free else ""
        notes.append(
            f"Reduced chi2 is {final.chi2 / final.dof:.3g}, so the model misses something and the errors are "
            f"too small. Try more components{more}, another range, or --starts."
        )
    return notes
