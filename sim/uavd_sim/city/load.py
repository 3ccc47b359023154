"""A flood of uplinks through a real Mosquitto into the real daemon, in flight."""

import json
import math
import multiprocessing
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
import psutil

from uavd.arrays import Floats
from uavd_sim.children import SimError
from uavd_sim.city.air import FADING_DB
from uavd_sim.experiments.figures import Target
from uavd_sim.experiments.memory import peak_mb
from uavd_sim.experiments.speed import field_problem
from uavd_sim.ground import Peer
from uavd_sim.judge import milliwatts
from uavd_sim.rig import Rig

_PATIENCE_S = 300
_BATCH = 20
_SHADOW_DB = 4.0
# The status gives the longest turn of the last 10 s, so looking every 2 s misses none.
_LOOK_S, _TURN_WINDOW_S = 2.0, 10.0


@dataclass(frozen=True)
class Sample:
    time_s: float
    memory_mb: float
    """Resident, for the daemon and its planner together."""
    longest_turn_s: float


@dataclass(frozen=True)
class Result:
    wanted_hz: float
    sent_hz: float
    samples: Sequence[Sample]
    peak_mb: float
    backlog_s: float
    """How long after the last report the daemon got to it."""
    heard_share: float
    """Of the devices that sent a report, by the status."""
    refused: int
    cpu_share: float

    def targets(self) -> list[Target]:
        """Memory is flat if the last third of the run is no higher than the middle third."""
        third = max(len(self.samples) // 3, 1)
        middle, last = (
            median(s.memory_mb for s in part) for part in (self.samples[-2 * third : -third], self.samples[-third:])
        )
        return [
            Target("reports sent", self.sent_hz, 0.98 * self.wanted_hz, "a second", at_least=True),
            Target("devices heard", 100 * self.heard_share, 99, "%", at_least=True),
            Target("reports refused", self.refused, 0, "", at_least=False),
            Target("backlog at the end", self.backlog_s, 2, "s", at_least=False),
            Target("peak memory, with the planner", self.peak_mb, 400, "MB", at_least=False),
            Target("growth of memory", last - middle, 5, "MB", at_least=False),
            Target("longest turn", max(s.longest_turn_s for s in self.samples), 0.2, "s", at_least=False),
        ]


def measure(devices: int, rate_hz: float, seconds: float, show: Callable[[Sample], None]) -> Result:
    """Each link is the model's, off by a fixed amount. Every packet arrives, at a level that follows the commands."""
    site, spawn = field_problem(devices, seed=0).site, multiprocessing.get_context("spawn")
    shadow = milliwatts(np.random.default_rng(0).normal(0, _SHADOW_DB, devices))
    shared_levels, times = spawn.RawArray("d", devices), spawn.RawArray("d", 2)
    with Rig(site, broker="mosquitto") as rig:
        rig.take_off(speedup=4)
        rig.wait_on_station(_PATIENCE_S)
        rig.pilot.set_params(SIM_SPEEDUP=1)
        rig.wait(lambda: rig.devices.commands.all(), "every device to get a power", _PATIENCE_S)
        rig.fly_for(0, _TURN_WINDOW_S + 1)
        if rig.daemon is None:
            raise SimError("the daemon is not running")
        daemon, samples = psutil.Process(rig.daemon.pid), list[Sample]()

        def follow_commands() -> None:
            scene = rig.scene()
            gains = rig.judge.link_gains(np.array([scene.pose.place_m]), np.array([scene.beamwidth_deg]))[0]
            np.frombuffer(shared_levels)[:] = gains * shadow * milliwatts(scene.power_dbm)

        def answered() -> bool:
            follow_commands()
            if times[0] and (now_s := time.monotonic() - times[0]) >= _LOOK_S * (len(samples) + 1):
                samples.append(Sample(now_s, _resident_mb(daemon), rig.status["loop_gap_max_s"]))
                show(samples[-1])
            time.sleep(0.1)
            return bool(times[1] and any("rssi_dbm" in str(error) for error in rig.operator.errors))

        follow_commands()
        count, cpu_s = round(seconds * rate_hz), sum(daemon.cpu_times()[:2])
        noise_mw = 10 ** (rig.judge.radio.noise_dbm / 10)
        arguments = rig.broker.port, site.ids, site.activation, noise_mw, shared_levels, count, rate_hz, times
        sender = spawn.Process(target=_send, args=arguments, daemon=True)
        sender.start()
        try:
            rig.wait(answered, "the daemon to get to the last report", seconds + _PATIENCE_S)
            ended_at, cpu_s = time.monotonic(), sum(daemon.cpu_times()[:2]) - cpu_s
            rig.fly_for(0, 1.5)
            samples.append(Sample(ended_at - times[0], _resident_mb(daemon), rig.status["loop_gap_max_s"]))
        finally:
            sender.kill()
            sender.join()
        return Result(
            wanted_hz=rate_hz,
            sent_hz=count / (times[1] - times[0]),
            samples=samples,
            peak_mb=peak_mb(daemon.pid),
            backlog_s=ended_at - times[1],
            heard_share=(rig.status.get("uplinks") or {}).get("heard", 0) / min(devices, count),
            refused=rig.counter("refused_messages") - 1,
            cpu_share=cpu_s / (ended_at - times[0]),
        )


def _resident_mb(daemon: psutil.Process) -> float:
    total = 0
    for process in (daemon, *daemon.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / 1e6


def _send(
    port: int,
    ids: Sequence[str],
    activation: Floats,
    noise_mw: float,
    levels: Any,
    count: int,
    rate_hz: float,
    times: Any,
) -> None:
    """Runs in a process of its own. The last report is empty, so that its refusal shows the daemon's backlog."""
    peer, random, level_mw = Peer(port), np.random.default_rng(1), np.frombuffer(levels)
    peer.start()
    times[0] = time.monotonic()
    for first in range(0, count, _BATCH):
        time.sleep(max(times[0] + first / rate_hz - time.monotonic(), 0))
        against_mw = noise_mw + float(activation @ level_mw)
        for number in range(first, min(first + _BATCH, count)):
            counter, device = divmod(number, len(ids))
            own_mw = max(level_mw[device], 0.01 * against_mw) * 10 ** (random.normal(0, FADING_DB) / 10)
            report = {
                "rssi_dbm": round(10 * math.log10(own_mw + against_mw), 1),
                "snr_db": round(10 * math.log10(own_mw / against_mw), 1),
                "counter": counter,
                "airtime_s": max(round(activation[device] * len(ids) / rate_hz, 6), 1e-6),
            }
            peer.publish(f"devices/{ids[device]}/uplink", json.dumps(report))
    times[1] = time.monotonic()
    peer.publish(f"devices/{ids[0]}/uplink", "{}")
    time.sleep(_PATIENCE_S)
