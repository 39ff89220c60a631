"""The label-free method with one part left out, or with one number changed."""

from scld_jax import Method

WITHOUT = {
    "no layout": Method(layout_rounds=0),
    "no merging": Method(pieces=(1,)),
    "no polishing": Method(polishing_rounds=0),
    "no averaging": Method(temperature=1e-4),
    "no weighting": Method(temperature=1e4),
    "no balance": Method(balance=0),
    "no unsigned graph": Method(unsigned_dimensions=()),
    "no dense graphs": Method(dense_dimensions=()),
    "no refining": Method(subspace_margin=1e4),
}
CHANGED = {
    "degree 4.5": Method(degree=4.5, most_neighbors=30),
}
DESIGNS = WITHOUT | CHANGED
