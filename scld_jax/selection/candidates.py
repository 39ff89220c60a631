"""Which graphs to try, and at which ρ."""

from typing import Any, NamedTuple

from scld_jax.graph.kinds import BLEND, NAMES, OF_WINDOWS, GraphOption, name_of
from scld_jax.graph.positions import ADJACENT
from scld_jax.method import Method
from scld_jax.support import checks

_LADDER = (1.9, 2.4, 3, 4, 5.7, 9.4)  # for a graph whose best ρ is not known
_BESIDE_WINDOWS = ("epipolar", "dense")  # for tracks, unless ρ is given


class Candidate(NamedTuple):
    graph: GraphOption
    dimensions: float  # per cluster, that Z keeps; this sets ρ
    reach: int = 0
    competes: bool = True  # or else it only votes in the blend
    may_refine: bool = True


def candidates(
    graph: GraphOption, reach: int | None, method: Method, *, one_rho: bool = False
) -> tuple[Candidate, ...]:
    """A `reach` of None tries positions at the method's reach, and not at all.

    Where the neighbour graphs may vote, the last candidates are their blends.
    """
    extent = method.reach if reach is None else reach
    if graph not in ("auto", BLEND):
        plain, placed = _plain(graph, method), _placed(graph, extent, method)
        tried = plain + placed
        if reach:
            tried = [one._replace(reach=reach) for one in placed or plain]
        if graph == "windows" and not one_rho:
            tried += [one for kind in _BESIDE_WINDOWS for one in _plain(kind, method)]
        if one_rho:  # the last of each reach stands for it
            tried = list({one.reach: one._replace(dimensions=1) for one in tried}.values())
        return tuple(dict.fromkeys(tried))

    voters = _plain("centred", method) + _plain("neighbors", method)
    voters += _placed("centred", extent, method) + _placed("local", extent, method)
    reaches = [0, extent] if reach is None else [reach]
    blends = [Candidate(BLEND, method.model_dimensions, one) for one in reaches]
    dense = () if graph == BLEND else candidates("dense", reach, method)
    return (
        *(one._replace(competes=False, may_refine=graph != BLEND) for one in voters),
        *dense,
        *blends,
    )


def _plain(graph: GraphOption, method: Method) -> list[Candidate]:
    ladder = {
        "centred": method.centred_dimensions,
        "neighbors": method.unsigned_dimensions,
        "dense": method.dense_dimensions,
        "sharp": method.dense_dimensions,
        "windows": method.window_dimensions,
        "epipolar": method.epipolar_dimensions,
        "local": (),
    }.get(name_of(graph), _LADDER)
    return [Candidate(graph, dimensions) for dimensions in ladder]


def _placed(graph: GraphOption, reach: int, method: Method) -> list[Candidate]:
    ladder, multiples = {
        "centred": (method.placed_dimensions, method.reaches),
        "local": ((method.model_dimensions,), method.reaches),
        "dense": ((method.model_dimensions,), (ADJACENT / method.reach,)),
    }.get(name_of(graph), ((), ()))
    reaches = [max(round(reach * multiple), 1) for multiple in multiples] if reach else []
    return [Candidate(graph, dimensions, one) for dimensions in ladder for one in reaches]


def checked_candidates(
    graph: GraphOption,
    reach: int | str,
    method: Method,
    *,
    placed: bool,
    one_rho: bool = False,
    tracks: bool = False,
) -> tuple[Candidate, ...]:
    """The candidates for a user's `graph` and `reach`, with positions or without."""
    if not callable(graph):
        checks.one_of("graph", graph, *NAMES)
    if graph in OF_WINDOWS and not tracks:
        raise ValueError(f"graph={graph!r} is for point tracks; use SCLD with tracks=True.")
    fixed: Any = None if isinstance(reach, str) and reach == "auto" else reach
    if fixed is not None and not (checks.is_integer(fixed) and fixed >= 0):
        raise ValueError(f"reach must be 'auto' or a number of points, from 0; got {reach!r}.")
    if (fixed or graph == "local") and not placed:
        raise ValueError("reach and graph='local' need positions; pass them too.")
    if (graph == "paper" and fixed) or (graph == "local" and fixed == 0):
        raise ValueError(f"graph={graph!r} cannot have reach={fixed}; leave one of them at 'auto'.")
    extent = (fixed and int(fixed)) if placed else 0
    if not (found := candidates(graph, extent, method, one_rho=one_rho)):
        raise ValueError(f"{method} leaves graph={graph!r} nothing to try; leave one of them out.")
    return found
