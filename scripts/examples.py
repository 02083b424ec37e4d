"""Simulate the data of the guide, in docs/examples, with numpy alone."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "examples"


def expit(x: float | np.ndarray) -> np.ndarray:
    return np.asarray(1 / (1 + np.exp(-x)))


def warblers(rng: np.random.Generator) -> None:
    """A ringer's notebook. Survival is 0.5 in females and 0.62 in males in a winter of mean rain; capture is 0.55."""
    years = np.arange(2011, 2023)
    rain = rng.normal(400, 90, len(years)).round()
    rows = []
    for number, first in enumerate(np.repeat(np.arange(len(years) - 1), rng.poisson(75, len(years) - 1))):
        male, t = rng.random() < 0.5, first
        wing = rng.normal(65 + 1.5 * male, 1.6)
        while t < len(years):
            for _ in range((t == first or rng.random() < 0.55) * (1 + (rng.random() < 0.2))):
                date = np.datetime64(f"{years[t]}-05-01") + rng.integers(80)
                rows.append((f"K{4001 + number}", date, "male" if male else "female", round(wing + rng.normal(0, 0.5))))
            if rng.random() >= expit(0.5 * male + 0.005 * (rain[t] - 400)):
                break
            t += 1
    table = pd.DataFrame(rows, columns=["ring", "date", "sex", "wing"]).sort_values("date", kind="stable")
    table.to_csv(FOLDER / "warblers.csv", index=False)
    pd.DataFrame({"time": years, "rain": rain.astype(int)})[:-1].to_csv(FOLDER / "winters.csv", index=False)


def bats(rng: np.random.Generator) -> None:
    """220 bats, as a WinBUGS list with 200 all-zero rows. Survival falls from 0.88 to 0.62, and capture is 0.65."""
    occasions = 12
    entry = rng.choice(occasions, 220, p=[0.23, *[0.07] * (occasions - 1)])
    phi, alive = expit(np.linspace(2, 0.5, occasions - 1)), entry == 0
    y = np.zeros((len(entry), occasions), int)
    for t in range(occasions):
        if t:
            alive = (alive & (rng.random(len(entry)) < phi[t - 1])) | (entry == t)
        y[:, t] = alive & (rng.random(len(entry)) < 0.65)
    y = np.vstack([y[y.any(axis=1)], np.zeros((200, occasions), int)])
    values = ",\n".join(",".join(map(str, row)) for row in y)
    matrix = f"y = structure(.Data = c(\n{values}\n), .Dim = c({len(y)}, {occasions}))"
    (FOLDER / "bats.txt").write_text(f"list(M = {len(y)}, n.occasions = {occasions},\n{matrix})\n")


def geese(rng: np.random.Generator) -> None:
    """Winters at three sites, as histories with their frequencies."""
    phi, p = np.array([0.85, 0.75, 0.7]), np.array([0.6, 0.5, 0.4])
    move = np.array([[0.85, 0.12, 0.03], [0.25, 0.65, 0.10], [0.10, 0.20, 0.70]])
    histories = []
    for first in np.repeat(np.arange(7), 150):
        state, seen = int(rng.integers(3)), ["0"] * 8
        for t in range(first, 8):
            if t == first or rng.random() < p[state]:
                seen[t] = "ABC"[state]
            if rng.random() >= phi[state]:
                break
            state = rng.choice(3, p=move[state])
        histories.append("".join(seen))
    counts = pd.Series(histories).value_counts().sort_index(ascending=False)
    counts.rename_axis("ch").rename("freq").to_csv(FOLDER / "geese.csv")


def terns(rng: np.random.Generator) -> None:
    """Chicks (J) stay at sea as prebreeders (P) until they recruit. Only breeders (B) are seen, with a p of 0.7."""
    years, rows = 10, []
    recruitment = {1: 0.15, 2: 0.45}  # by age, in the year before breeding; 0.7 for older birds
    for first, marked_at in itertools.product(range(years - 1), [0] * 120 + [3] * 10 + [5] * 10):
        state, seen = "J" if marked_at == 0 else "B", ["0"] * years
        for t in range(first, years):
            age = marked_at + t - first
            if t == first or (state == "B" and rng.random() < 0.7):
                seen[t] = state
            if rng.random() >= (0.45 if age == 0 else 0.88 if age < 8 else 0.75):
                break
            state = "P" if state == "J" else "B" if state == "B" or rng.random() < recruitment.get(age, 0.7) else "P"
        rows.append(("".join(seen), marked_at))
    counts = pd.DataFrame(rows, columns=["ch", "ringed_at"]).value_counts().sort_index(ascending=False)
    counts.rename("freq").to_csv(FOLDER / "terns.csv")


def cameras(rng: np.random.Generator) -> None:
    """Three species at 40 places, each with two deployments. The marten needs forest, and the hare avoids it."""
    first, deployments, photos = pd.Timestamp("2023-04-03"), [], []
    for place in (f"P{number:02}" for number in range(1, 41)):
        forest = round(rng.random(), 2)
        logits = {"fox": 0.8, "hare": 1.5 - 3 * forest, "marten": -2 + 4 * forest}
        present = [species for species, logit in logits.items() if rng.random() < expit(logit)]
        for start in rng.integers(0, 7, 2) + np.array([0, 28]):
            days = first + pd.to_timedelta(start + np.arange(rng.integers(8, 20)), "D")
            deployments.append((place, days[0].date(), days[-1].date(), forest))
            for species, day in itertools.product(present, days):
                if rng.random() < 0.07:
                    time = day + pd.Timedelta(minutes=int(rng.integers(1440)))
                    photos.append((place, f"{time:%Y-%m-%d %H:%M}", species))
    pd.DataFrame(deployments, columns=["place", "start", "end", "forest"]).to_csv(FOLDER / "cameras.csv", index=False)
    pd.DataFrame(sorted(photos), columns=["place", "time", "species"]).to_csv(FOLDER / "photos.csv", index=False)


def ocelots(rng: np.random.Generator) -> None:
    """Photographs at 36 cameras. There are 0.004 ocelots a hectare at half forest, and sigma is 600 m or 900 m."""
    first, corner = pd.Timestamp("2024-02-05"), np.array([320_000, 1_850_000])
    cells = 500 * np.indices((28, 28)).reshape(2, -1).T + 250
    cells = cells[np.hypot(*(cells - [14_000, 0]).T) > 4200]  # a bay
    x, y = cells.T
    forest = expit(2.5 * np.sin(x / 1800) * np.cos(y / 2300 + 1) + (y - 7000) / 5000).round(2)
    centres = np.repeat(cells, rng.poisson(25 * 0.004 * np.exp(2 * (forest - 0.5))), axis=0)
    places = 1200 * np.indices((6, 6)).reshape(2, -1).T + 4000 + rng.integers(-300, 300, (36, 2))
    starts, ends = rng.integers(0, 6, 36), np.where(rng.random(36) < 0.2, rng.integers(20, 50, 36), 55)
    photos = []
    for number, centre in enumerate(centres + rng.uniform(-250, 250, centres.shape), 1):
        male = rng.random() < 0.4
        sex = "" if rng.random() < 0.2 else "male" if male else "female"
        daily = 0.04 * np.exp(-0.5 * (np.hypot(*(places - centre).T) / (900 if male else 600)) ** 2)
        for camera in np.repeat(np.arange(36), rng.poisson(daily * (ends - starts + 1))):
            time = first + pd.Timedelta(minutes=int(rng.integers(1440 * starts[camera], 1440 * (ends[camera] + 1))))
            photos.append((f"{time:%Y-%m-%d %H:%M}", f"C{camera + 1:02}", f"O{number:02}", sex))
    table = pd.DataFrame(sorted(photos), columns=["datetime", "camera", "animal", "sex"])
    table.to_csv(FOLDER / "ocelots.csv", index=False)
    stations = pd.DataFrame(places + corner, [f"C{number:02}" for number in range(1, 37)], ["easting", "northing"])
    stations["start"], stations["end"] = (first + pd.to_timedelta(days, "D") for days in (starts, ends))
    stations.to_csv(FOLDER / "stations.csv", index_label="camera")
    habitat = pd.DataFrame(cells + corner, columns=["easting", "northing"]).assign(forest=forest)
    habitat.to_csv(FOLDER / "habitat.csv", index=False)
    outline = corner + np.array([[3000, 6000], [9000, 5000], [11_000, 12_000], [4000, 12_000], [3000, 6000]])
    (FOLDER / "reserve.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [outline.tolist()]}) + "\n")


if __name__ == "__main__":
    for seed, study in enumerate((warblers, bats, geese, terns, cameras, ocelots), 1):
        study(np.random.default_rng(seed))
