"""Write the invented daily files in examples/prices, in the layouts that vendors use."""

from pathlib import Path

import numpy as np
import pandas as pd

folder, rng = Path(__file__).parent / "prices", np.random.default_rng(0)
dates = pd.bdate_range(end="2026-12-21", periods=400, name="Date")
common = rng.standard_t(4, len(dates)) / 2**0.5


def walk(last, volatility, loading):
    shocks = loading * common + (1 - loading**2) ** 0.5 * rng.standard_normal(len(dates))
    logs = np.cumsum(shocks * volatility / 252**0.5)
    return pd.Series(last * np.exp(logs - logs[-1]), dates).round(2)


folder.mkdir(exist_ok=True)
walk(100, 0.25, 0.7).rename("Close").to_csv(folder / "ACME.csv")
others = pd.DataFrame({"BOLT": walk(48.5, 0.35, 0.7), "CORE": walk(205, 0.2, 0.5)})
others.drop(dates[250]).to_csv(folder / "others.csv", date_format="%m/%d/%Y")
walk(18, 0.6, -0.7).rename("CLOSE").to_csv(folder / "vix.csv")
