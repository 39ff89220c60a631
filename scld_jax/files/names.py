"""What the name of a column or a variable says about its role."""

import re

_ID = (
    r"(.* )?(id|barcode)s?|(sample|patient|cell|subject)id|index|idx|(file ?)?names?|file|row"
    r"|sample|point|no|nr|#|unnamed: 0"
)
_SURE_LABEL = (
    r"(.* )?(label|class|cluster)(e?s)?( ?id)?|(class|true|train|test)labels?|(ground ?)?truth"
    r"|target|gnd|(.* )?gt|cids|y true"
)
_LIKELY_LABEL = r"category|group|subject|subspace|species|cell ?type\d?"
_QUALIFIER = (
    r"true|ground|truth|actual|gold|class|cluster|target|train|test|sample|patient|cell|subject"
    r"|type|row|point|record|item|image|user|label|labels|id|ids|gt|barcode|file|name|unnamed:|0|y"
)
VISIBLE, OCCLUDED = r"(?i)(.*[_./])?(vis|visib(le|ility|les))", r"(?i)(.*[_./])?occlu(ded|sions?)"
# Variables that name the features, the best first: 10x has its genes' symbols beside their ids.
FEATURE_NAMES = (
    r"(?i)(.*[_./])?((feature|gene|var|band)s?[_/]?names?|wave(length|number)s?|genes?)",
    r"(?i)(.*[_./])?(features(/id)?|columns)",
)
POSITIONS = (
    ("x", "y"),
    ("row", "col"),
    ("row", "column"),
    ("lat", "lon"),
    ("latitude", "longitude"),
)


def _words(name: str) -> str:
    """Return a name as lower-case words: SampleID, sample_id and sample.id give "sample id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.split(r"[ _./-]+", spaced.lower())).strip()


def label_rank(name: str | None) -> int:
    """Return 2 for a name that surely means labels, 1 for one that likely does, and otherwise 0."""
    words = _words(name or "")
    return 2 if re.fullmatch(_SURE_LABEL, words) else int(bool(re.fullmatch(_LIKELY_LABEL, words)))


def is_id_name(name: str | None) -> bool:
    return bool(re.fullmatch(_ID, _words(name or ""))) and not label_rank(name)


def is_description(name: str | None) -> bool:
    """Return whether a name is a free phrase, such as "zinc binding cluster".

    Such a phrase may end like the name of a role without meaning one.
    """
    words = _words(name or "").split()
    return " " in (name or "") and not all(re.fullmatch(_QUALIFIER, word) for word in words[:-1])
