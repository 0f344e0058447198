"""What to say of a key that stands in the wrong table, or that another program would have understood."""

_HOMES = {
    "model": ("python", "formula", "builtin", "command", "split", "timeout"),
    "data": ("file", "observed", "sigma", "select"),
    "fit": ("constraints", "spare_constraints", "robust", "max_evaluations", "max_time"),
}
_FLAGS = ("workers", "width", "out")
_OTHER_WORDS = {
    "lower low lb upper high ub bounds": "Bounds are min and max, in a parameter's table.",
    "vary free frozen": "To hold a parameter, give it fixed = true.",
    "start initial init guess": 'A parameter starts at its "value".',
    "weight weights error errors uncertainty": 'Give standard uncertainties as "sigma" in [data].',
    "y": 'Name the column to fit as "observed" in [data].',
    "range rows where filter": 'Choose rows in [data], as in select = "1300 < x < 9000".',
    "tolerance tol ftol xtol gtol method": "Remove it: the solver chooses this itself.",
    "max_iterations maxiter max_nfev maxfev": 'The budgets are "max_evaluations" and "max_time", in [fit].',
}

HINTS = {
    **{key: f"It belongs under [{table}]." for table, keys in _HOMES.items() for key in keys},
    **{key: f"Give it on the command line, as --{key}." for key in _FLAGS},
    **{word: hint for words, hint in _OTHER_WORDS.items() for word in words.split()},
    "title": "It belongs at the top of the file, above every [table].",
}
