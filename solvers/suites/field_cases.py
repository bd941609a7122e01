"""The settings that five-fold cross-validation chose, for each data set, method and s."""

from dataclasses import dataclass
from pathlib import Path

import smtl_models as sm
from smtl_models.data.simulate import simulate
from suites.real import load

SIMULATED_ROWS = {"sim50": 50, "sim100": 100}


@dataclass(frozen=True)
class Case:
    """``best_known`` is the lowest objective seen, to seven digits. It is not always the optimum."""

    data: str
    method: str
    s: int
    best_known: float
    alpha: float = 0.0
    lam: float = 0.0
    delta: float = 0.0

    @property
    def label(self) -> str:
        return f"{self.data}, {self.method}, s = {self.s}"

    @property
    def hard(self) -> bool:
        """A tiny penalty on collinear or wide data, where no known bound closes the gap."""
        return self.data in (*SIMULATED_ROWS, "corn_m5") or (self.data, self.s) == ("tecator", 10)

    def problem(self, folder: Path | None) -> sm.Problem | None:
        """On all tasks, and standardised unless they are simulated. None if the file is not there."""
        rows = SIMULATED_ROWS.get(self.data)
        tasks = simulate(n_tasks=4, n=rows, p=250, s=10, q=14, seed=1).tasks if rows else load(self.data, folder)
        if tasks is None:
            return None
        common = self.method.startswith("cs")
        return sm.Problem(tasks, self.s, self.alpha, self.lam, self.delta, common_support=common, standardize=not rows)


CASES = [
    Case("sim100", "l0l2", 10, 5.909782, alpha=0.000986),
    Case("sim100", "zbar+bbar", 10, 4.373273, lam=9.86e-05, delta=0.068),
    Case("sim100", "cs+l2", 10, 46.01732, alpha=9.86e-09),
    Case("sim50", "bbar", 10, 20.36579, lam=0.00956),
    Case("sim50", "zbar+l2", 10, 8.175949, alpha=4.78e-09, delta=0.67),
    Case("sim50", "cs+bbar", 10, 31.52155, lam=0.000956),
    Case("tecator", "l0l2", 5, 0.1559213, alpha=1e-08),
    Case("tecator", "zbar+bbar", 5, 0.1663385, lam=1e-07, delta=1e-05),
    Case("tecator", "cs+l2", 5, 0.2192952, alpha=1e-06),
    Case("tecator", "bbar", 10, 0.1181308, lam=1e-07),
    Case("tecator", "zbar+l2", 10, 0.1184509, alpha=5e-08, delta=0.000316),
    Case("tecator", "cs+bbar", 10, 0.1364831, lam=1e-07),
    Case("yeast", "l0l2", 5, 14.11233, alpha=0.1),
    Case("yeast", "zbar+bbar", 5, 14.28321, lam=0.1, delta=0.00316),
    Case("yeast", "cs+l2", 5, 14.87523, alpha=0.1),
    Case("yeast", "bbar", 10, 13.21546, lam=0.1),
    Case("yeast", "zbar+l2", 10, 13.7182, alpha=0.05, delta=0.01),
    Case("yeast", "cs+bbar", 10, 13.98908, lam=0.1),
    Case("sarcos", "l0l2", 5, 1.013168, alpha=0.0001),
    Case("sarcos", "zbar+bbar", 5, 1.013032, lam=0.0001, delta=1e-06),
    Case("sarcos", "cs+l2", 5, 1.810248, alpha=0.0001),
    Case("sarcos", "bbar", 10, 0.8465833, lam=0.001),
    Case("sarcos", "cs+bbar", 10, 0.9462001, lam=0.0001),
    Case("wine_quality", "l0l2", 5, 1.384, alpha=0.01),
    Case("wine_quality", "zbar+bbar", 5, 1.380062, lam=0.001, delta=0.001),
    Case("wine_quality", "cs+l2", 5, 1.399822, alpha=0.01),
    Case("corn_m5", "bbar", 5, 0.03557498, lam=1e-07),
    Case("corn_m5", "zbar+l2", 5, 0.03485603, alpha=5e-08, delta=0.0001),
    Case("corn_m5", "cs+bbar", 5, 0.3644959, lam=1e-06),
    Case("corn_m5", "l0l2", 10, 0.004958161, alpha=1e-08),
    Case("corn_m5", "zbar+bbar", 10, 0.008310387, lam=1e-07, delta=3.16e-06),
    Case("corn_m5", "cs+l2", 10, 0.04358156, alpha=1e-08),
    Case("parkinsons", "bbar", 5, 14.62655, lam=0.1),
    Case("parkinsons", "zbar+l2", 5, 14.21218, alpha=0.05, delta=0.1),
    Case("parkinsons", "cs+bbar", 5, 13.0603, lam=0.01),
    Case("parkinsons", "l0l2", 10, 14.90983, alpha=0.1),
    Case("parkinsons", "zbar+bbar", 10, 14.48936, lam=0.1, delta=0.1),
    Case("parkinsons", "cs+l2", 10, 14.98275, alpha=0.1),
    Case("liver_toxicity", "bbar", 5, 4.329631, lam=1.0),
    Case("liver_toxicity", "cs+bbar", 5, 5.725608, lam=1.0),
    Case("liver_toxicity", "l0l2", 10, 3.482646, alpha=1.0),
    Case("liver_toxicity", "cs+l2", 10, 5.323263, alpha=1.0),
    Case("school", "bbar", 5, 98.34068, lam=10.0),
    Case("school", "zbar+l2", 5, 93.63133, alpha=0.05, delta=0.316),
    Case("school", "cs+bbar", 5, 98.34068, lam=10.0),
]
# On the standard multi-target benchmarks, with s chosen too.
MULTI_TARGET_CASES = [
    Case("edm", "l0l2", 14, 0.9262117, alpha=0.0001),
    Case("edm", "bbar", 5, 1.20254, lam=1.0),
    Case("edm", "zbar+l2", 4, 1.079851, alpha=0.0139, delta=0.01),
    Case("edm", "zbar+bbar", 5, 1.20254, lam=1.0),
    Case("edm", "cs+l2", 5, 1.036037, alpha=0.000359),
    Case("edm", "cs+bbar", 5, 1.035825, lam=0.000599),
    Case("jura", "l0l2", 13, 1.077342, alpha=0.0359),
    Case("jura", "bbar", 13, 1.058087, lam=0.0359),
    Case("jura", "zbar+l2", 13, 1.077342, alpha=0.0359),
    Case("jura", "zbar+bbar", 10, 1.046269, lam=0.0129, delta=0.1),
    Case("jura", "cs+l2", 14, 1.077325, alpha=0.0359),
    Case("jura", "cs+bbar", 12, 1.030015, lam=0.01),
    Case("slump", "l0l2", 7, 1.328698, alpha=0.0215),
    Case("slump", "bbar", 7, 1.301688, lam=0.0129),
    Case("slump", "zbar+l2", 5, 1.29079, alpha=0.00139, delta=0.1),
    Case("slump", "zbar+bbar", 5, 1.310778, lam=0.0129, delta=0.1),
    Case("slump", "cs+l2", 5, 1.286633, alpha=0.000215),
    Case("slump", "cs+bbar", 5, 1.310778, lam=0.0129),
    Case("andro", "l0l2", 15, 1.649045, alpha=0.0215),
    Case("andro", "bbar", 5, 2.257542, lam=0.0599),
    Case("andro", "zbar+l2", 9, 2.247894, alpha=0.05, delta=0.00774),
    Case("andro", "zbar+bbar", 5, 2.51296, lam=0.0599, delta=0.0316),
    Case("andro", "cs+l2", 10, 1.971125, alpha=0.0278),
    Case("andro", "cs+bbar", 6, 2.588266, lam=0.1),
    Case("wq", "l0l2", 15, 12.48335, alpha=0.215),
    Case("wq", "bbar", 10, 12.46826, lam=0.215),
    Case("wq", "zbar+l2", 15, 12.48335, alpha=0.215),
    Case("wq", "zbar+bbar", 7, 12.60602, lam=0.129, delta=0.1),
    Case("wq", "cs+l2", 7, 12.71587, alpha=0.215),
    Case("wq", "cs+bbar", 7, 12.60602, lam=0.129),
    Case("atp1d", "l0l2", 7, 0.9108696, alpha=0.1),
    Case("atp1d", "bbar", 2, 0.9339011, lam=1e-07),
    Case("atp1d", "zbar+l2", 19, 1.003223, alpha=0.387, delta=0.001),
    Case("atp1d", "zbar+bbar", 2, 0.9339295, lam=1e-07, delta=3.16e-06),
    Case("atp1d", "cs+l2", 20, 0.8607916, alpha=0.1),
    Case("atp1d", "cs+bbar", 9, 0.8400255, lam=0.01),
    Case("oes97", "l0l2", 17, 2.625257, alpha=1.0),
    Case("oes97", "bbar", 20, 2.25416, lam=1.29),
    Case("oes97", "zbar+l2", 5, 2.391716, alpha=0.05, delta=0.01),
    Case("oes97", "zbar+bbar", 7, 2.119338, lam=0.1, delta=0.00408),
    Case("oes97", "cs+l2", 14, 2.825282, alpha=0.359),
    Case("oes97", "cs+bbar", 20, 2.470508, lam=1.0),
]
