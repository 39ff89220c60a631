"""The method's settings."""

import dataclasses
import pickle

import numpy as np
import pytest
from helpers import union
from sklearn.base import clone

from scld_jax import SCLD, Method

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
NOISY = union(k=4, size=50, noise=0.3)[0]


def test_the_method_is_frozen_documented_and_stored():
    method = Method(centred_dimensions=[1, 2], dense_dimensions=())
    with pytest.raises(dataclasses.FrozenInstanceError):
        method.ridge = 1
    assert all(f"    {field.name}: " in Method.__doc__ for field in dataclasses.fields(Method))
    model = pickle.loads(pickle.dumps(clone(SCLD(4, method=method)).fit(NOISY)))
    assert model.method == method == eval(repr(method))
    assert model.scores_["graph"].tolist()[:3] == ["centred", "centred", "neighbors"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"ridge": 0}, "above 0"),
        ({"balance": np.nan}, "finite"),
        ({"balance": 1e39}, "at most 1e30"),
        ({"polishing_rounds": 2.5}, "whole number"),
        ({"pieces": 2}, "tuple"),
        ({"pieces": (0.5,)}, "1 or more"),
        ({"centred_dimensions": (), "unsigned_dimensions": ()}, "needs a neighbour graph"),
    ],
)
def test_a_bad_number_is_named(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Method(**fields)


@pytest.mark.parametrize("name", ["layout_rounds", "repulsion", "agreement", "optimism"])
def test_a_retired_field_is_accepted_with_a_warning(name):
    with pytest.warns(FutureWarning, match=f"{name} no longer"):
        assert Method(**{name: getattr(Method(), name)}, ridge=1) == Method(ridge=1)
