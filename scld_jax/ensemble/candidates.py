"""The candidates of a search: which graphs it tries, at which ρ, and with which reach."""

from typing import Any, NamedTuple

from scld_jax.ensemble.graphs import BLEND, NAMES, GraphOption, kind_of, name_of
from scld_jax.graph.positions import ADJACENT
from scld_jax.method import Method
from scld_jax.support import checks

WINDOW_GRAPHS = ("windows", "epipolar")


class Candidate(NamedTuple):
    """One graph at one ρ, or a blend. The blends come last in a list of candidates."""

    graph: GraphOption
    dimensions: float  # how many Z keeps per cluster, which sets ρ
    reach: int = 0  # how many of the nearest points by position inform each one
    is_voter: bool = False  # its cuts vote in the blend
    is_refined: bool = True  # False keeps a voter's cut as it is, so that it cannot win alone


def list_candidates(
    graph: GraphOption, reach: int | None, method: Method, *, one_rho: bool = False
) -> tuple[Candidate, ...]:
    """The candidates for a `graph` option.

    A `reach` of None tries both the method's reach and none. With `one_rho`, the user has fixed ρ,
    so a named graph is tried once for each reach.
    """
    extent = method.reach if reach is None else reach
    if graph in ("auto", BLEND):
        voters = _without_reach("centred", method) + _without_reach("neighbors", method)
        voters += _with_reach("centred", extent, method) + _with_reach("local", extent, method)
        voters = [one._replace(is_voter=True, is_refined=graph == "auto") for one in voters]
        dense = list_candidates("dense", reach, method) if graph == "auto" else ()
        reaches = [0, extent] if reach is None else [reach]
        return (*voters, *dense, *(Candidate(BLEND, method.model_dimensions, r) for r in reaches))

    plain, with_reach = _without_reach(graph, method), _with_reach(graph, extent, method)
    tried = (
        [one._replace(reach=reach) for one in with_reach or plain] if reach else plain + with_reach
    )
    if one_rho or graph == "precomputed":
        tried = [Candidate(graph, 1, one.reach) for one in tried]
    elif graph == "windows":
        tried += _without_reach("epipolar", method) + _without_reach("dense", method)
    return tuple(dict.fromkeys(tried))


def _without_reach(graph: GraphOption, method: Method) -> list[Candidate]:
    dimensions = () if graph == "local" else getattr(method, kind_of(graph).dimensions)
    return [Candidate(graph, one) for one in dimensions]


def _with_reach(graph: GraphOption, reach: int, method: Method) -> list[Candidate]:
    dimensions, multiples = {
        "centred": (method.placed_dimensions, method.reaches),
        "local": ((method.model_dimensions,), method.reaches),
        "dense": ((method.model_dimensions,), (ADJACENT / method.reach,)),
    }.get(name_of(graph), ((), ()))
    reaches = [max(round(reach * multiple), 1) for multiple in multiples] if reach else []
    return [Candidate(graph, one, own) for one in dimensions for own in reaches]


def checked_candidates(
    graph: GraphOption,
    reach: int | str,
    method: Method,
    n: int,
    *,
    has_positions: bool,
    has_windows: bool = False,
    one_rho: bool = False,
) -> tuple[Candidate, ...]:
    """The candidates for a user's `graph` and `reach` on n points, or an error."""
    if not callable(graph):
        checks.one_of("graph", graph, *NAMES)
    if graph in WINDOW_GRAPHS and not has_windows:
        raise ValueError(f"graph={graph!r} is for point tracks; use SCLD with tracks=True.")
    fixed: Any = None if isinstance(reach, str) and reach == "auto" else reach
    if fixed is not None and not (checks.is_integer(fixed) and fixed >= 0):
        raise ValueError(f"reach must be 'auto' or a number of points, from 0; got {reach!r}.")
    if (fixed or graph == "local") and not has_positions:
        raise ValueError("reach and graph='local' need positions; pass them too.")
    if (graph == "paper" and fixed) or (graph == "local" and fixed == 0):
        raise ValueError(f"graph={graph!r} cannot have reach={fixed}; leave one of them at 'auto'.")
    extent = (fixed and int(fixed)) if has_positions else 0
    if not (found := list_candidates(graph, extent, method, one_rho=one_rho)):
        raise ValueError(f"{method} leaves graph={graph!r} nothing to try; leave one of them out.")
    checks.reach(max(candidate.reach for candidate in found), n)
    return found
