"""Which part of the package may know of which."""

import ast
import re
from pathlib import Path

import scld_jax as scld


def test_imports_point_one_way():
    order = "support method penalties images solver graph pipeline ensemble metrics baselines"
    order += " files datasets subspaces views estimator plot reporting comparison cli"
    rank = {name: i for i, name in enumerate(order.split())}
    root = Path(scld.__file__).parent
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if (
                isinstance(node, ast.ImportFrom)
                and node.module.startswith("scld_jax.")
                and own in rank
            ):
                assert rank[node.module.split(".")[1]] <= rank[own], (path, node.module)


def test_only_the_views_know_the_kind_of_data():
    root = Path(scld.__file__).parent
    for path in [*root.glob("ensemble/*.py"), *root.glob("estimator/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.module.removeprefix("scld_jax.views.") not in ("tracks", "images"), path
            if isinstance(node, ast.Attribute) and path.name not in ("__init__.py", "plan.py"):
                assert node.attr not in ("tracks", "image_shape"), path


def test_only_the_backend_tells_numpy_from_jax():
    for path in Path(scld.__file__).parent.rglob("*.py"):
        if path.name != "backend.py":
            assert not re.search(r" is (not )?j?np\b(?!\.)", path.read_text("utf-8")), path
