"""Remake the pictures of plots.md and tutorial.md. Run it with the demo and maps extras."""

from pathlib import Path

import matplotlib.pyplot as plt

import xret
from xret.plot import figure_of


def box(field, name, lat, lon):
    cells = field.sel(lat=slice(*lat), lon=slice(*lon))
    return cells.mean(["lat", "lon"], keep_attrs=True).rename(name)


def gallery(indices):
    figure = plt.figure(figsize=(10, 10.5), layout="constrained")
    top, middle, bottom = (
        row.subplots(1, 2) for row in figure.subfigures(3, 1, height_ratios=[4, 3, 3])
    )
    links = indices.ret.transfer(robust=True)
    links.ret.plot.matrix(ax=top[0])
    links.ret.plot.network(ax=top[1])
    indices.ret.budget().ret.plot(target="Indian", ax=middle[0])
    indices.ret.specific().ret.plot(target="Indian", ax=middle[1])
    windows = indices.ret.transfer(method="linear", robust=True, window=180, stride=9)
    windows.ret.plot(target="Niño 3.4", ax=bottom[0])
    bottom[0].set_ylim(top=0.5)  # room for the legend
    indices.ret.transfer(method="linear", robust=True, lags=[0, 1, 2, 3]).ret.plot(
        target="wind", ax=bottom[1]
    )
    return figure


if __name__ == "__main__":
    sst = xret.tutorial.open_dataset("hadisst").ret.anomalies().sst
    u = xret.tutorial.open_dataset("ncep_wind").ret.anomalies().u
    nino = box(sst, "Niño 3.4", (-5, 5), (190, 240))
    indian = box(sst, "Indian", (-20, 20), (40, 100))
    wind = box(u, "wind", (-5, 5), (150, 200))
    folder = Path(__file__).parent
    maps = nino.ret.transfer(sst.rename("SST"), robust=True)
    figure_of(maps.ret.plot()).savefig(folder / "enso.png", dpi=130)
    three = xret.merge(nino, indian, wind)
    gallery(three).savefig(folder / "gallery.png", dpi=85)
    tutorial = three.rename({"Niño 3.4": "nino34", "Indian": "indian"}).ret.transfer(robust=True)
    figure_of(tutorial.ret.plot.network()).savefig(folder / "tutorial_network.png", dpi=110)
    others = [
        box(sst, "Niño 1+2", (-10, 0), (270, 280)),
        box(sst, "North Pacific", (10, 25), (200, 240)),
        box(sst, "South Pacific", (-25, -15), (250, 270)),
        box(sst, "West Pacific", (0, 15), (130, 160)),
        box(sst, "Caribbean", (10, 20), (275, 300)),
    ]
    eight = xret.merge(three, *others)
    seasons = three.ret.transfer(method="linear", robust=True, where="season")
    figure_of(seasons.ret.plot.network()).savefig(folder / "seasons.png", dpi=90)
    lags = eight.ret.transfer(method="linear", robust=True, lags=range(3))
    figure_of(lags.ret.plot.network()).savefig(folder / "lags.png", dpi=90)
