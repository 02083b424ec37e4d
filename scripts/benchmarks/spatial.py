"""Spatial capture-recapture, from 64 detectors to 8,100, which stand on four times the area of 2,025."""

from argparse import Namespace
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gibbscr as cr
from benchmarks import ours
from benchmarks.cases import Samplers

PEERS = ()


@dataclass(frozen=True)
class Survey:
    """A square of detectors, each within `jitter` of its place on a grid, in a square mask that reaches `buffer`."""

    name: str
    detector: str
    variables: str
    values: dict[str, Any]
    side: int
    apart: float
    jitter: float
    buffer: float
    spacing: float
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def file(self) -> str:
        return f"{self.name}/capt.txt"

    @property
    def model(self) -> cr.Model:
        return cr.Spatial(**self.options)

    @property
    def by_sex(self) -> bool:
        return "pmix" in self.values

    def simulate(self, folder: Path, seed: int) -> None:
        xy = self.apart * np.indices((self.side, self.side)).reshape(2, -1).T
        xy = (xy + np.random.default_rng(seed).uniform(-self.jitter, self.jitter, xy.shape)).round()
        axis = np.arange(-self.buffer, self.apart * (self.side - 1) + self.buffer, self.spacing) + self.spacing / 2
        x, y = (values.ravel() for values in np.meshgrid(axis, axis))
        mask = pd.DataFrame({"x": x, "y": y})
        if "density" in self.options:
            mask["forest"] = (np.sin(x / (3 * self.apart)) + np.cos(y / (4 * self.apart))).round(4)
        layout: dict[str, Any] = {"traps": pd.DataFrame(xy, columns=["x", "y"]).reset_index(names="detector")}
        layout |= {"mask": mask, "detector": self.detector, "groups": {"sex": ["F", "M"]} if self.by_sex else None}
        path = folder / self.file
        path.parent.mkdir()
        cr.simulate(self.model, values=self.values, occasions=5, seed=seed, **layout).data.to_csv(
            path.with_suffix(".csv")
        )
        for written, name in (("capt", "capt"), ("capt-traps", "trap"), ("capt-mask", "mask")):
            path.with_name(f"{written}.csv").rename(path.with_name(f"{name}.txt"))

    def _files(self, folder: Path) -> dict[str, Any]:
        """Files in secr's layout have no header to name the sex."""
        files = {"traps": folder / self.name / "trap.txt", "mask": folder / self.name / "mask.txt"}
        unnamed = self.by_sex and (folder / self.file).read_text().startswith("#")
        return files | {"detector": self.detector} | ({"capture_covariates": "sex"} if unnamed else {})

    def read(self, folder: Path) -> cr.Data:
        return cr.read(folder / self.file, **self._files(folder))

    def fit_arguments(self, folder: Path) -> list[str]:
        options = {"model": "spatial"} | self._files(folder) | self.options
        return [
            "fit",
            str(folder / self.file),
            *(f"--{key.replace('_', '-')}={value}" for key, value in options.items()),
        ]


_SNAGS = {"D": 0.0027, "g0": 0.15, "sigma": 700}
_BY_SEX = {"lambda0": "~ sex", "sigma": "~ sex", "curve": "HHN"}
_CAMERAS = {"D": 0.001, "lambda0": [0.25, 0.17], "sigma": [1300, 2200], "pmix": [0.6, 0.4]}
_FOREST = {"beta.D": [1.8, 0.5], "lambda0": 0.13, "sigma": 25}
_SURVEYS = (
    Survey("small", "proximity", "D g0 sigma", {"D": 0.6, "g0": 0.15, "sigma": 60}, 10, 100, 0, 250, 100 / 3),
    Survey("cameras", "count", "D lambda0 sigma pmix", _CAMERAS, 8, 2000, 700, 9000, 640, _BY_SEX),
    Survey(
        "habitat", "multi", "beta.D lambda0 sigma", _FOREST, 12, 40, 0, 120, 15, {"density": "~ forest", "curve": "HHN"}
    ),
    Survey("large", "proximity", "D g0 sigma", _SNAGS, 45, 1000, 300, 3000, 400),
    Survey("fourfold", "proximity", "D g0 sigma", _SNAGS, 90, 1000, 300, 3000, 400),
)


def cases(data: Path | None) -> dict[str, Survey]:
    """A folder of data has a folder for each case, with capt.txt, trap.txt and mask.txt."""
    return {survey.name: survey for survey in _SURVEYS if not data or (data / survey.file).exists()}


def samplers(case: Survey, folder: Path, args: Namespace) -> Samplers:
    return {"gibbscr": partial(ours.run, case, folder, args.scale, args.seed)}
