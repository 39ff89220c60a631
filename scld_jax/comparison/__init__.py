"""Comparing methods on labelled data. Only `compare` and `Comparison` are public.

`run.py` lists the steps. `sets.py` and `methods.py` turn the user's names into problems and
methods, and `measure.py` runs one on the other, in the process that `worker.py` watches.
The other experiments share the journal, the padding, the paper's rivals and the figures' style.
"""
