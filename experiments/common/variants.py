"""The label-free method with one part left out."""

from scld_jax import Method

DESIGNS = {
    "no averaging": Method(temperature=1e-4),
    "no layout": Method(layout_rounds=0),
    "no fuller graph for it": Method(layout_links=1),
    "no merging": Method(pieces=(1,)),
    "no polishing": Method(polishing_rounds=0),
    "no balance": Method(balance=0),
    "no unsigned graph": Method(unsigned_dimensions=()),
    "no dense graphs": Method(dense_dimensions=()),
    "no subspace rules": Method(subspace_margin=1e4),
}
