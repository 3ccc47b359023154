"""The least transmit powers for one place and beam, and what they achieve."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from uavd.arrays import Floats, Mask
from uavd.core.radio.admission import admit
from uavd.core.radio.beam import noise_mw
from uavd.core.radio.fixed_point import Links
from uavd.core.radio.parameters import Radio
from uavd.core.radio.site import Site
from uavd.core.radio.transmitters import Channels, Transmitters, linear, to_decibels


@dataclass(frozen=True, eq=False)
class Allocation:
    power_dbm: Floats
    served: Mask
    margin_db: float
    """How much of the SINR margin was kept."""


def margins_db(radio: Radio) -> tuple[float, ...]:
    """The margins to try in turn. They are few so that small changes do not shift every device's power."""
    return (radio.sinr_margin_db, radio.sinr_margin_db / 2, 0.0) if radio.sinr_margin_db else (0.0,)


def allocate(
    site: Site,
    radio: Radio,
    loss: Floats,
    beamwidth_deg: float,
    covered: Mask,
    least_loss: Floats | None = None,
    heard: Mask | None = None,
    held: Mask | None = None,
) -> Allocation:
    """The least powers that serve the covered devices; failing that without the margin, then as many as possible.

    With ``least_loss`` the powers hold for any losses between it and ``loss``. Devices that are not served get their
    minimum power. Only the covered ones interfere, and those in ``heard``, which is for the rim of the beam. The
    ``held`` ones are served by other means, and need only to be covered.
    """
    if not covered.any():
        return Allocation(site.power_min_dbm.copy(), covered.copy(), radio.sinr_margin_db)
    transmitters = Transmitters(site, radio.power_step_db)
    heard = covered if heard is None else heard | covered
    gain = heard * site.activation / (loss if least_loss is None else least_loss)
    noise = float(noise_mw(beamwidth_deg, radio))
    served, needy = covered.copy(), covered if held is None else covered & ~held
    for margin_db in margins_db(radio):
        need = needy * power_need(transmitters.targets(margin_db), loss, gain)
        power_mw = _least_powers(transmitters, need, gain, np.array([noise]))
        if power_mw is not None:
            break
    else:
        admitted, power_mw = _serve_most(transmitters, need, gain, noise)
        served &= admitted | ~needy
    power_dbm = transmitters.to_dbm(power_mw)
    if (covered != served).any():  # A device that was left out may be heard all the same.
        achieved_db = sinr_db(site, radio, loss, beamwidth_deg, covered, power_dbm, least_loss, heard)
        served |= achieved_db >= site.sinr_target_db
    return Allocation(power_dbm, served, margin_db)


def power_need(target: Floats, loss: Floats, gain: Floats) -> Floats:
    """The power that meets a linear SINR target, for each mW that the UAV receives on the channel."""
    return target / (1 / loss + target * gain)


def _least_powers(transmitters: Transmitters, need: Floats, gain: Floats, noise: Floats) -> Floats | None:
    """The least powers in mW that meet every need, if the devices have them."""
    links = Links(transmitters, need[None], gain[None], need * gain, noise[None])
    level, settled = links.least_level(transmitters.top_mw)
    return links.powers(level)[0] if settled[0] else None


def _serve_most(transmitters: Transmitters, need: Floats, gain: Floats, noise: float) -> tuple[Mask, Floats]:
    served, power_mw = admit(transmitters, need, gain, noise)
    if served.any():
        # To the few who are served, the rest are just more noise.
        channels, few = transmitters.channels, Transmitters(transmitters.site.subset(served), transmitters.step_db)
        background = (noise + channels.total(gain * power_mw * ~served))[channels.index[served]]
        least_mw = _least_powers(few, need[served], gain[served], few.channels.reduce(np.maximum, background))
        if least_mw is not None:
            power_mw[served] = least_mw
    return served, power_mw


def sinr_db(
    site: Site,
    radio: Radio,
    loss: Floats,
    beamwidth_deg: float,
    covered: Mask,
    power_dbm: Floats,
    least_loss: Floats | None = None,
    heard: Mask | None = None,
) -> Floats:
    """Each device's mean SINR (11), at its worst between the two losses. A NaN power counts as silence."""
    channels = Channels(site.channel)
    power_mw = np.where(np.isnan(power_dbm), 0.0, linear(power_dbm))
    heard = covered if heard is None else heard | covered
    received = heard * site.activation * power_mw / (loss if least_loss is None else least_loss)
    others = np.maximum(channels.spread(channels.total(received)) - received, 0.0)
    return to_decibels(covered * power_mw / loss / (others + noise_mw(beamwidth_deg, radio)))


def drain_mw(power_dbm: ArrayLike, radio: Radio) -> Floats:
    """What a device draws from its battery while it transmits: by the supply table, or else just what it radiates."""
    return radio.supply.drain_mw(power_dbm) if radio.supply else linear(np.asarray(power_dbm, dtype=float))
