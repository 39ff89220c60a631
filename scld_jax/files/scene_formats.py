"""Reading ENVI and TIFF files, which hold scenes of height × width × bands."""

import math
from pathlib import Path

import numpy as np

from scld_jax.files.array_formats import Arrays
from scld_jax.files.formats import envi_header, import_optional, readable
from scld_jax.files.text import as_plain_text
from scld_jax.support import memory

_ENVI_ENDS = ("", ".img", ".dat", ".raw", ".sli", ".bsq", ".bil", ".bip", ".bin", ".hyspex")
# For each interleave, the order in which lines (0), samples (1) and bands (2) are stored.
_AXES = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}
_UNITS = {"nanometers": "nm", "nm": "nm", "micrometers": "µm", "um": "µm", "wavenumber": "cm-1"}
# TIFF's ExtraSamples codes for associated and unassociated alpha.
_ALPHAS = (1, 2)


def envi_data_files(header: Path) -> list[Path]:
    """The files that could hold the header's data, the likeliest first."""
    ends = (*_ENVI_ENDS, *map(str.upper, _ENVI_ENDS))
    return [place for end in ends if (place := header.with_name(header.stem + end)).is_file()]


def read_envi(path: Path, notes: list[str]) -> Arrays:
    envi, is_header = import_optional("spectral.io.envi", "scenes"), path.suffix.lower() == ".hdr"
    if not (data := next(iter(envi_data_files(path)), None) if is_header else path):
        raise FileNotFoundError(f"{path.name} is only a header; put its data file beside it.")
    header_path = path if is_header else envi_header(path) or path
    with readable(path, "ENVI file"), as_plain_text(header_path, always=True) as plain:
        header = envi.read_envi_header(plain)
        if any(int(n) for key in header if "frame offsets" in key for n in header[key]):
            raise ValueError("it has frame offsets")
        order = ">" if int(header.get("byte order", 0)) else "<"
        kind = np.dtype(envi.envi_to_dtype[header["data type"]]).newbyteorder(order)
        sides = [int(header[name]) for name in ("lines", "samples", "bands")]
        axes, start = (
            _AXES[header.get("interleave", "bsq").lower()],
            int(header.get("header offset", 0)),
        )
        if data.stat().st_size < (needed := start + math.prod(sides) * kind.itemsize):
            raise ValueError(f"its header declares {needed:,} bytes, and the data file has fewer")
        stored: np.ndarray = np.memmap(data, kind, "r", start, tuple(sides[axis] for axis in axes))
        cube, blank = stored.transpose(np.argsort(axes)), header.get("data ignore value")
        good = np.array(header.get("bbl", [1]), float) > 0
        no_data = float(np.ravel(blank)[0]) if blank else None  # it may stand in braces
    if "byte order" not in header:
        notes.append("The header names no byte order; took little-endian.")
    if is_library := "spectral library" in header.get("file type", "").lower():
        cube = cube[:, :, 0]
    if not good.all():
        memory.require_to_read(path, cube.nbytes)
        notes.append(f"Left out the {np.sum(~good)} bands that the header marks as bad.")
        cube = cube[..., good]
    unit = _UNITS.get(str(header.get("wavelength units")).lower(), "")
    places = np.array([f"{place} {unit}".strip() for place in header.get("wavelength", ())])
    places = places[good] if len(places) == len(good) else places
    bands = {"wavelengths": places} if len(places) else {}
    if not is_library:
        return Arrays(bands | {path.stem: cube}, points="pixels", no_data=no_data)
    spectra = cube if no_data is None else np.where(cube == kind.type(no_data), np.nan, cube)
    names = {"names": np.array(header["spectra names"])} if "spectra names" in header else {}
    return Arrays(bands | {path.stem: spectra} | names, path.stem, "rows")


def read_tiff(path: Path, notes: list[str]) -> Arrays:
    tifffile = import_optional("tifffile", "scenes")
    with readable(path, "TIFF file"), tifffile.TiffFile(path) as file:
        series, blank = file.series[0], file.pages[0].tags.get("GDAL_NODATA")
        pages = [s for s in file.series if s.shape == series.shape and s.ndim == 2]
        memory.require_to_read(path, 2 * series.nbytes * max(len(pages), 1))
        if len(pages) > 1:  # saved a page at a time
            array, axes = np.stack([page.asarray() for page in pages]), "IYX"
        else:
            array, axes = series.asarray(), series.axes
        if others := len(file.series) - max(len(pages), 1):
            notes.append(f"Not used: {others} further images in the file.")
        no_data = float(str(blank.value).strip("\0 ")) if blank else None
        extras = [int(sample) for sample in file.pages[0].extrasamples]
    if axes in ("SYX", "CYX"):
        array, axes = np.moveaxis(array, 0, -1), "YXS"
    kind = "pixels" if axes in ("YXS", "YXC", "YX") else "pages"
    alphas = [j - len(extras) for j, sample in enumerate(extras) if sample in _ALPHAS]
    if axes != "YXS" or not alphas:
        return Arrays({path.stem: array}, points=kind, no_data=no_data)
    notes.append("The alpha band only says which pixels have data.")
    bands, opaque = np.delete(array, alphas, axis=2), array[:, :, alphas[0]] > 0
    return Arrays({path.stem: bands}, points=kind, no_data=no_data, opaque=opaque)
