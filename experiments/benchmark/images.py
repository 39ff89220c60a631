"""The scattering transform beside kymatio's front ends."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

import scld_jax as scld
from experiments.benchmark.timing import Measurement, median_seconds, seconds

_SHAPE, _SCALES, _BATCHES, _BATCH = (32, 32), 3, 4, 128


def _front_ends() -> dict[str, Callable[[np.ndarray], Any]]:
    """Those that are installed. kymatio's top-level modules do not import under SciPy 1.17."""
    found: dict[str, Callable[[np.ndarray], Any]] = {}
    with contextlib.suppress(ImportError):
        from kymatio.scattering2d.frontend.jax_frontend import ScatteringJax2D

        found["JAX, under jit"] = jax.jit(ScatteringJax2D(_SCALES, _SHAPE).scattering)
    with contextlib.suppress(ImportError):
        import torch
        from kymatio.scattering2d.frontend.torch_frontend import ScatteringTorch2D

        module = ScatteringTorch2D(_SCALES, _SHAPE)
        found["PyTorch"] = lambda images: module(torch.from_numpy(images))
    return found


def scattering(arguments: argparse.Namespace) -> Iterator[Measurement]:
    batches = np.random.default_rng(arguments.seed).random((_BATCHES, _BATCH, *_SHAPE), np.float32)

    def run(transform: Callable[[np.ndarray], Any]) -> list[np.ndarray]:
        with jax.enable_x64(False):
            return [np.asarray(transform(batch)) for batch in batches]

    transforms = {"ours": scld.scattering} | _front_ends()
    jobs = [partial(run, transform) for transform in transforms.values()]
    firsts, times = list(map(seconds, jobs)), median_seconds(*jobs, repeats=5)
    for name, first, time in zip(transforms, firsts, times, strict=True):
        yield Measurement(f"scattering, {name}: compilation", max(first - time, 0), "s")
        yield Measurement(f"scattering, {name}", 1000 * time / _BATCHES / _BATCH, "ms an image")
        if name != "ours":
            yield Measurement(f"kymatio's {name} / ours", time / times[0], "×", "≥ 3")
