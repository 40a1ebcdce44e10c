"""Coastlines, from Natural Earth files that cartopy already has on disk."""

from pathlib import Path

import numpy as np


def coastlines(span: float) -> list[np.ndarray]:
    """Lines of (longitude, latitude) that suit a map `span` degrees wide; none without the data."""
    try:
        import cartopy
        from cartopy.io import shapereader
    except ImportError:
        return []
    # Cartopy's own look-up downloads what it lacks, so look in its two folders ourselves.
    folders = [cartopy.config.get(key) for key in ("pre_existing_data_dir", "data_dir")]
    for scale in ("110m", "50m", "10m") if span > 60 else ("50m", "10m", "110m"):
        for folder in filter(None, folders):
            path = Path(folder, "shapefiles/natural_earth/physical", f"ne_{scale}_coastline.shp")
            try:
                if path.is_file():
                    shapes = shapereader.Reader(path).geometries()
                    parts = (part for shape in shapes for part in getattr(shape, "geoms", [shape]))
                    return [np.asarray(part.coords)[:, :2] for part in parts]
            except Exception:  # an interrupted download fails in many ways; the map matters more
                continue
    return []
