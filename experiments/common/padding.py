"""The package's padding."""

from scld_jax.comparison.padding import Shape, pad, plan_shapes

__all__ = ["Shape", "pad", "plan_shapes"]
