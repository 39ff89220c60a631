"""The label-free method with one part left out, or one number changed."""

from scld_jax import Method

DESIGNS = {
    "no averaging": Method(temperature=1e-4),
    "no merging": Method(pieces=(1,)),
    "no polishing": Method(polishing_rounds=0),
    "no balance": Method(balance=0),
    "no shortfall": Method(shortfall=0),
    "no unsigned graph": Method(unsigned_dimensions=()),
    "no dense graphs": Method(dense_dimensions=()),
    "no subspace rules": Method(subspace_margin=1e4),
}

# The numbers that bear most on real data, each lower and higher. The rest serve true subspaces,
# tracks, positions or the count.
NUMBERS = {
    f"{name} = {value}": Method(**{name: value})  # type: ignore[arg-type]
    for name, values in {
        "width": (16, 64),
        "degree": (1.7, 3.7),
        "model_dimensions": (2, 5),
        "ridge": (0.15, 0.6),
        "balance": (0.15, 0.6),
        "temperature": (0.022, 0.09),
    }.items()
    for value in values
}
