"""Sweeps the SINR target over one of the paper's sites, and plots the worst device's average power.

From the checkout: python examples/sweep.py
"""

import matplotlib.pyplot as plt
import numpy as np

import uavd

random = np.random.default_rng(1)
places = 20 * np.sqrt(random.random(25)) * np.exp(2j * np.pi * random.random(25))
devices = {"east_m": places.real, "north_m": places.imag, "activation": random.uniform(0, 0.5, 25)}
targets_db = np.arange(-22, -8, 2)

for name, method in {"uavd": uavd.plan, "Algorithm 1 as printed": uavd.plan_as_printed}.items():
    plans = [method(devices, env_file="config/paper.env", sinr_target_db=target) for target in targets_db]
    worst_dbm = [plan["objective_dbm"] if plan["status"] in ("optimal", "finished") else np.nan for plan in plans]
    plt.plot(targets_db, worst_dbm, "o-", label=f"{name}: {np.isfinite(worst_dbm).sum()} of {len(plans)} solved")

plt.xlabel("SINR target (dB)")
plt.ylabel("Worst average power (dBm)")
plt.legend()
plt.savefig("sweep.png")
