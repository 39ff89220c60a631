import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

# Most programs here run once on a few points, so compiling them takes longer than running them.
_FLAGS = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):  # XLA aborts on a flag that it has dropped
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _FLAGS)
# The workers already fill the cores. They start after this file is read, and inherit it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def key():
    return jax.random.key(0)


@pytest.fixture(scope="session")
def data():
    """Find a benchmark file under SCLD_DATA, or skip."""

    def find(name):
        path = Path(os.environ.get("SCLD_DATA", "")) / name
        if "SCLD_DATA" not in os.environ or not path.exists():
            pytest.skip(f"needs {name}: set SCLD_DATA to the folder that holds it")
        return path

    return find
