"""Between a model as users state it and its numbers: defaults, checks, names and ties."""

import math
import re
from collections.abc import Sequence

import numpy as np

from knolls_models.bands.baselines import baseline_of
from knolls_models.bands.model import QUANTITIES, Band, BandModel, Parameter
from knolls_models.bands.parameters import CENTRE, FWHM, MIX, Background, Bands, Parameters
from knolls_models.bands.profiles import ALIASES, PROFILES, Profile
from knolls_models.bands.target import Target
from knolls_models.constraints import parse_constraint
from knolls_models.errors import InputError
from knolls_models.settings import suggestion
from knolls_solver.problem import Constraint

MAX_BANDS = 2000
DEFAULT_PROFILE = "pseudo-voigt"

_ABSENT = Parameter(0.5, fixed=True)


def profile_named(name: str) -> Profile:
    key = re.sub(r"[\s_]+", "-", name.strip().lower())
    if (profile := PROFILES.get(ALIASES.get(key, key))) is None:
        raise InputError(f'"{name}" is not a profile. {suggestion(name, PROFILES, "profiles")}')
    return profile


def given_parameters(model: BandModel, target: Target) -> Parameters:
    """The bands that the model gives and its baseline, with NaN for each start that is yet to be found."""
    if max(model.count or 0, len(model.bands)) > MAX_BANDS:
        raise InputError(f"a fit takes up to {MAX_BANDS} bands. Fit the spectrum in sections.")
    if model.count is not None and model.count < len(model.bands):
        raise InputError(
            f"{len(model.bands)} bands are given, but {model.count} are asked for. Raise that number."
        )
    names = band_names(model, len(model.bands))
    bands = _bands(model.bands, names, model.every, target, found=False)
    for name in np.array(names)[np.isnan(bands.values[:, CENTRE])]:
        raise InputError(f"band {name} has no centre. Give it a value, or a min and a max.")
    kind = len(model.coefficients) - 1 if model.baseline == "auto" and model.coefficients else model.baseline
    form = baseline_of(kind, *sorted(model.span or (float(target.x[0]), float(target.x[-1]))))
    if len(model.coefficients) > len(form.names):
        cause = f"the baseline has {len(form.names)} coefficients, and {len(model.coefficients)} are given."
        raise InputError(f"{cause} Give it a higher degree.")
    given = [*model.coefficients, *[None] * (len(form.names) - len(model.coefficients))]
    rows = [
        _row(Parameter.of(own), Parameter(None, low, high), f"the baseline's {name}")
        for own, name, low, high in zip(given, form.names, *form.bounds, strict=True)
    ]
    return Parameters(bands, Background(form, *np.reshape(rows, (-1, 3)).T))


def new_band(model: BandModel, target: Target) -> Bands:
    """The pattern of a band that is to be found: one that lies within the points, and that they can show."""
    return _bands([Band()], ["every band"], model.every, target, found=True)


def band_names(model: BandModel, count: int) -> list[str]:
    given = [band.name for band in model.bands]
    names = [name or f"b{k + 1}" for k, name in enumerate([*given, *[None] * (count - len(given))])]
    for name in names:
        if not re.fullmatch(r"[^\W\d]\w*", name):
            raise InputError(f'"{name}" cannot name a band. Use letters, digits and _, with a letter first.')
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f'two bands are called "{twice}". Rename one.')
    return names


def parameter_names(parameters: Parameters, names: Sequence[str]) -> list[str]:
    bands = zip(names, parameters.bands.profiles, strict=True)
    own = [f"{name}.{quantity}" for name, profile in bands for quantity in QUANTITIES[: profile.size]]
    return own + [f"baseline.{name}" for name in parameters.baseline.form.names]


def constraints(model: BandModel, parameters: Parameters, names: Sequence[str]) -> list[Constraint]:
    labels = parameter_names(parameters, names)
    texts = list(model.constraints)
    for quantity in model.same:
        if quantity not in QUANTITIES:
            raise InputError(
                f'bands cannot share "{quantity}". {suggestion(quantity, QUANTITIES, "quantities")}'
            )
        sharing = [label for label in labels if label.endswith(f".{quantity}")]
        texts += [f"{label} = {sharing[0]}" for label in sharing[1:]]
    plain = [label.replace(".", "__") for label in labels]
    curved = {
        f"{name}.shape"
        for name, p in zip(names, parameters.bands.profiles, strict=True)
        if p.name == "product"
    }
    found = []
    for text in texts:
        try:
            tie = parse_constraint(re.sub(r"(?<![\w.])([^\W\d]\w*)\.(?=[^\W\d])", r"\1__", text), plain)
        except InputError as error:
            raise InputError(str(error).replace("__", ".")) from None
        tied = {labels[j] for j in np.flatnonzero(tie.coefficients)}
        if tied & curved and not (
            tied <= curved and len(tied) == 2 and tie.coefficients.sum() == 0 == tie.target
        ):
            raise InputError(
                f'in "{text}": the shape of a product band can only be set equal to that of another. '
                "Otherwise fix or bound it."
            )
        found.append(tie._replace(label=text))
    return found


def stated(
    parameters: Parameters, model: BandModel, names: Sequence[str]
) -> tuple[list[Band], list[Parameter]]:
    """The bands and coefficients at these values, with the bounds that the model itself gave them."""
    bands = []
    for k, (profile, row) in enumerate(
        zip(parameters.bands.profiles, parameters.bands.values.tolist(), strict=True)
    ):
        given = model.bands[k] if k < len(model.bands) else Band()
        row[MIX] = profile.shape(row[MIX])
        pairs = zip(QUANTITIES[: profile.size], row, strict=False)
        own = {key: Parameter(value).over(Parameter.of(getattr(given, key))) for key, value in pairs}
        bands.append(Band(**own, profile=profile.name, name=names[k]))
    values = parameters.baseline.values.tolist()
    before = [*model.coefficients, *[None] * len(values)]
    return bands, [
        Parameter(value).over(Parameter.of(own)) for value, own in zip(values, before, strict=False)
    ]


def _bands(bands: Sequence[Band], names: Sequence[str], every: Band, target: Target, found: bool) -> Bands:
    profiles = tuple(profile_named(band.profile or every.profile or DEFAULT_PROFILE) for band in bands)
    table = np.empty((len(bands), 5, 3))
    for k, (band, profile) in enumerate(zip(bands, profiles, strict=True)):
        own = [Parameter.of(getattr(band, key)).over(Parameter.of(getattr(every, key))) for key in QUANTITIES]
        defaults = [
            Parameter(min=target.x[0], max=target.x[-1]) if found else Parameter(),
            Parameter(min=0 if (own[1].value or 0) >= 0 and (own[1].max or 1) > 0 else -math.inf),
            Parameter(min=target.spacing, max=target.span) if found else Parameter(min=target.spacing / 100),
            Parameter(0.5, 0, 1),
            Parameter(0.8, 0.05, 20, fixed=own[4].min is None and own[4].max is None),
        ]
        for j, key in enumerate(QUANTITIES):
            what = f"the {key} of {names[k]}"
            table[k, j] = _row(own[j] if j < profile.size else _ABSENT, defaults[j], what)
            stated = [number for number in (own[j].value, own[j].max) if number is not None]
            if key in ("fwhm", "ratio") and min(stated, default=1) <= 0:
                raise InputError(f"{what} is {min(stated):g}. It must be above 0.")
            if key == "shape" and profile.name != "sum" and not all(0 <= number <= 1 for number in stated):
                raise InputError(f"{what} must lie from 0 (Gauss) to 1 (Cauchy). Correct it.")
        if not found and math.isnan(table[k, CENTRE, 0]) and np.isfinite(table[k, CENTRE, 1:]).all():
            table[k, CENTRE, 0] = table[k, CENTRE, 1:].mean()
        table[k, FWHM, 1] = (
            table[k, FWHM, 1] if table[k, FWHM, 1] > 0 else min(target.spacing / 100, table[k, FWHM, 2])
        )
        table[k, MIX] = [
            profile.mix(shape)
            for shape in (table[k, MIX] if profile.name == "sum" else table[k, MIX].clip(0, 1))
        ]
    return Bands(profiles, table[..., 0], table[..., 1], table[..., 2])


def _row(own: Parameter, default: Parameter, what: str) -> tuple[float, float, float]:
    """The start and its bounds. A default gives way to whatever the user states."""
    low, high = -math.inf if own.min is None else own.min, math.inf if own.max is None else own.max
    if not low <= high:
        raise InputError(f"{what} has a min of {low:g} above its max of {high:g}. Exchange them.")
    if own.value is not None and not (low <= own.value <= high and math.isfinite(own.value)):
        raise InputError(
            f"{what} starts at {own.value:g}, outside {low:g} to {high:g}. Move the start or the bound."
        )
    inside = [] if own.value is None else [own.value]
    if own.min is None and default.min is not None:
        low = min([default.min, high, *inside])
    if own.max is None and default.max is not None:
        high = max([default.max, low, *inside])
    merged = own.over(default)
    if merged.value is None:
        if merged.fixed:
            raise InputError(f"{what} is fixed, but has no value. Give it one.")
        return math.nan, low, high
    value = min(max(merged.value, low), high)
    return (value, value, value) if merged.fixed else (value, low, high)
