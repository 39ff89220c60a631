"""Write a model's file, new points and their prediction: `python make_file.py FOLDER`.

Run it once for each version of the format, and never again for that version.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas
from make import points

from scld_jax.cli import main

if __name__ == "__main__":
    folder, rng = Path(sys.argv[1]), np.random.default_rng(0)
    folder.mkdir()
    bases = rng.normal(size=(3, 3, 20)) / 20**0.5
    old, new = points(rng, bases, False), points(rng, bases, False)[::6]
    new = np.vstack([new, rng.normal(size=(3, 20))])
    old, new = (pandas.DataFrame(rows).add_prefix("f").rename("s{}".format) for rows in (old, new))
    old["kind"] = np.where(np.arange(90) % 15, "", np.repeat(["a", "b", "c"], 30))
    new.iloc[:, ::-1].to_csv(folder / "new.csv", index_label="tube", float_format="%.5f")
    model = str(folder / "model.scld")
    with tempfile.TemporaryDirectory() as scratch:
        old.to_csv(fitted := f"{scratch}/old.csv", index_label="tube")
        main(["cluster", fitted, *"-k 3 --known kind --outliers -o - --save".split(), model])  # noqa: SIM905
    main(["predict", model, str(folder / "new.csv"), "-o", str(folder / "predicted.csv")])
