"""The label-free method: cut several graphs of Z, score the cuts, and keep the best result.

Read `search.py` first; docs/method.md describes the same steps. The code here knows nothing about
the kind of data. It runs on NumPy arrays at once, and on JAX arrays under `jit` and `vmap`.
"""
