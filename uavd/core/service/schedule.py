"""When to apply the rule to the beam and the modelled links, and for how much of the way ahead.

Commands are made to last: each set holds for as much of the way ahead as it can, and stays until it is about to
fail. Powers rise before the beam widens, and fall only once the antenna has confirmed a narrower one.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from uavd.arrays import Floats, Mask
from uavd.core.aloft import Aloft
from uavd.core.radio.beam import usable_beamwidth_deg, widest_beamwidth_deg
from uavd.core.radio.beam_choice import best_service, clearly_fewer
from uavd.core.radio.menu import Menu, Setting
from uavd.core.radio.parameters import Radio
from uavd.core.radio.power import Allocation, sinr_db
from uavd.core.radio.site import Site
from uavd.core.service.mean_sinr import LinkBudget, MeanSinr, link_budget
from uavd.core.service.rule import HEADROOM_MOVING, Band, beam_for, settle
from uavd.core.service.trajectory import Trajectory

COMMANDS_PER_MOVE = 10
# Powers are renewed when only this share of their margin is left.
_MARGIN_KEPT = 0.3
# Powers are lowered in hover only if they could be with this much more margin.
_TRIM_DB = 0.75
_LEAST_MARGIN_DB = 0.1
_HEADROOM_STRETCH, _HEADROOM_HOVER, _NARROWING = 1.015, 1.003, 1.03
# The time that devices get to obey, and the longest that a wider beam waits for the broker.
_OBEY_S = 0.25
_POWERS_FIRST_S = 1.0
_REVIEW_S = 5.0
# A move's commands come in up to this many rounds, each for a stretch of the way.
_ROUNDS, _ROUND_PERIOD_S, _SHORTEST_STRETCH_M = COMMANDS_PER_MOVE - 3, 0.5, 8.0
_WORTH_A_ROUND_DB = 0.6
# A device with less than this share of the greatest priced drain is not worth a command in the middle of a move.
_WORTH_A_COMMAND = 0.05
# Nor is one whose whole drain is under this many times the least saving that repays a command.
_DEAR = 10.0
# A plan puts its dearest devices right at the edge of a power step. The headroom of the beam in hover comes out of the
# margin, or it would cost them a whole step.
_HEADROOM_HOVER_DB = 0.04
_SAME_BEAM_DEG = 0.1
_LARGE_FLEET = 2000


@dataclass(frozen=True, eq=False)
class Prices:
    """Under ``lifetime``. Without them only the worst device counts, and commands are free."""

    weights: Floats
    """Of each device's energy."""
    lasts_s: float
    """The time within which a lower power must repay its command."""


@dataclass(frozen=True, eq=False)
class Situation:
    aloft: Aloft
    site: Site
    """As the belief has it, and with the powers that are open to each device."""
    radio: Radio
    menu: Menu
    way: Trajectory
    tilt_deg: float
    power_dbm: Floats
    prices: Prices | None
    capped: bool

    def widest_deg(self, beam_deg: float) -> float:
        return max(beam_deg, self.aloft.antenna.commanded_deg or 0, self.aloft.antenna.confirmed_deg or 0)

    def budget(self, length_m: float) -> LinkBudget:
        return link_budget(self.site, self.radio, self.way.path.samples(length_m), self.tilt_deg)

    def setting(self, power_dbm: Floats) -> Setting:
        return Setting(power_dbm, np.zeros(len(power_dbm), dtype=np.int64))

    def drain_mw(self, power_dbm: Floats) -> Floats:
        """Of the devices that are ours to set."""
        return self.menu.drain_mw(self.setting(power_dbm)) * ~self.aloft.held

    def cost(self, power_dbm: Floats, served: Mask | bool = True) -> float:
        return float(self.menu.cost(self.drain_mw(power_dbm) * served, self.prices.weights if self.prices else None))

    def would_repay(self, power_dbm: Floats) -> bool:
        """Whether some device would save enough by falling to this power."""
        if not (lower := power_dbm < self.power_dbm - 1e-6).any():
            return False
        return bool((self.drain_mw(self.power_dbm) - self.drain_mw(power_dbm))[lower].max() >= self.least_saving_mw)

    @property
    def least_saving_mw(self) -> float:
        return self.radio.command_mj / self.prices.lasts_s if self.prices and not self.capped else 0.0


class Schedule:
    def __init__(self) -> None:
        self._beam_deg: float | None = None
        self._ids: tuple[str, ...] = ()
        self._focus = self._promised = np.zeros(0, dtype=bool)
        self._promised_db = math.inf
        self._counts = np.zeros(0)
        self._least_dbm: Floats | float = math.inf
        """The least powers of the last choice, which a quiet device may have been left above."""
        self._move: int | None = None
        self._rounds = 0
        self._settling = self._overloaded = self._capped = False
        self._sent_at = self._undelivered_at = self._reviewed_at = self._tried_at = -math.inf
        self._widen_by = math.inf

    def step(self, situation: Situation, now: float) -> Floats | None:
        """Returns the powers that change, if any, and NaN for the rest."""
        s, radio, move, antenna = situation, situation.radio, situation.way.move, situation.aloft.antenna
        if radio.sinr_margin_db < _LEAST_MARGIN_DB:
            s = replace(situation, radio=replace(radio, sinr_margin_db=_LEAST_MARGIN_DB))
        if s.site.ids != self._ids:
            self._ids, self._counts = s.site.ids, s.site.carried(self._ids, self._counts, 0.0)
            self._focus = self._promised = np.ones(len(s.site), dtype=bool)
            self._least_dbm = math.inf
        # When the cap comes or goes, all powers are chosen afresh, however many commands the move has used up.
        began = move not in (None, self._move) or s.capped != self._capped
        if began:
            self._counts, self._rounds, self._settling = np.zeros_like(self._counts), 0, True
        self._move, self._capped = move, s.capped
        if self._beam_deg is None and antenna.confirmed_deg is not None:
            # After a restart, the beam that is there stays if it will do.
            self._beam_deg = float(usable_beamwidth_deg(antenna.confirmed_deg, radio))
        beam_deg, soon = self._beam_deg or 0.0, s.budget(s.way.soon_m)

        arrived = self._settling and move is None
        renew = began or arrived or beam_deg < self._beam_for(s, soon, 1.0) or not self._holds(s, soon, beam_deg)
        better = self._review(s, now, forced=renew)
        if move is None:
            beam_deg, model = self._hover(s, soon, beam_deg, arrived or better)
        elif model := self._next_stretch(s, soon, now, renew or better):
            beam_deg = model.beam_deg
        self._beam_deg = beam_deg
        return self._spend(s, model, now) if model else None

    def release(self, aloft: Aloft, now: float) -> tuple[float | None, bool]:
        """The beam, and whether it and the powers are in place for the start of the path.

        A wider beam is held back until the devices have had time to raise their powers.
        """
        antenna, beam_deg = aloft.antenna, self._beam_deg or 0.0
        if not aloft.delivered:
            self._undelivered_at = now
        obeyed = now - max(self._sent_at, self._undelivered_at) >= _OBEY_S
        widening = antenna.confirmed_deg is not None and beam_deg > antenna.confirmed_deg
        self._widen_by = min(self._widen_by, now + _POWERS_FIRST_S) if widening else math.inf
        early = widening and not obeyed and now < self._widen_by
        wide_enough = antenna.commanded_deg == beam_deg and (antenna.confirmed_deg or 0) >= beam_deg - _SAME_BEAM_DEG
        return None if early else beam_deg, obeyed and wide_enough

    def _beam_for(self, s: Situation, budget: LinkBudget, headroom: float) -> float:
        return beam_for(float(budget.needed_deg[self._focus].max()), s.radio, headroom)

    def _model(self, s: Situation, budget: LinkBudget, beam_deg: float, more_db: float = 0.0) -> MeanSinr:
        radio = replace(s.radio, sinr_margin_db=s.radio.sinr_margin_db + more_db) if more_db else s.radio
        return MeanSinr(s.site, radio, budget, beam_deg, s.widest_deg(beam_deg), self._focus, s.aloft.held)

    def _along(self, s: Situation, budget: LinkBudget, headroom: float = HEADROOM_MOVING) -> MeanSinr:
        return self._model(s, budget, self._beam_for(s, budget, headroom))

    def _holds(self, s: Situation, soon: LinkBudget, beam_deg: float) -> bool:
        """Whether the present powers still serve, with enough margin, every device that they were chosen to serve."""
        if not ((s.power_dbm >= s.site.power_min_dbm - 1e-6) & (s.power_dbm <= s.site.power_max_dbm + 1e-6)).all():
            return False
        widest_deg = s.widest_deg(beam_deg)
        heard = soon.within(widest_deg)
        achieved_db = sinr_db(s.site, s.radio, soon.loss, widest_deg, heard, s.power_dbm, soon.least_loss)
        floor_db = s.site.sinr_target_db + _MARGIN_KEPT * min(self._promised_db, s.radio.sinr_margin_db) - 1e-6
        return bool(np.where(s.aloft.held, heard, achieved_db >= floor_db)[self._promised].all())

    def _review(self, s: Situation, now: float, *, forced: bool) -> bool:
        """Choose again whom to cover, and say whether that serves more devices or gives them more margin.

        Where not all can be served, a narrower beam may serve more. Each prediction would give another choice, so
        unless the commands are renewed anyway it is made seldom, and taken only for a clear gain.
        """
        short = not self._promised.all() or self._promised_db < s.radio.sinr_margin_db
        if not forced and (not short or now - self._reviewed_at < _REVIEW_S):
            return False
        self._reviewed_at = now
        best = best_service(s.site, s.radio, s.way.path.start, s.aloft.held)
        served, promised = int(best.allocation.served.sum()), int(self._promised.sum())
        self._overloaded = served < len(s.site)
        more = clearly_fewer(len(s.site) - promised, len(s.site) - served, len(s.site))
        safer = s.way.move is None and served >= promised and best.allocation.margin_db > self._promised_db
        if not (forced or more or safer):
            return False
        covered = best.paths.needed_beamwidth_deg() <= best.beamwidth_deg
        narrowed = best.beamwidth_deg < widest_beamwidth_deg(s.radio) and covered.any()
        self._focus = covered if narrowed else np.ones(len(s.site), dtype=bool)
        return more or safer

    def _hover(self, s: Situation, here: LinkBudget, beam_deg: float, renew: bool) -> tuple[float, MeanSinr | None]:
        """Keep powers that still serve the devices, unless they waste energy or ``renew`` asks for the least ones."""
        snug_deg = self._beam_for(s, here, _HEADROOM_HOVER)
        if not self._beam_for(s, here, 1.0) <= beam_deg <= snug_deg * (1.0 if self._settling else _NARROWING):
            beam_deg = snug_deg
        holds = self._holds(s, here, beam_deg)
        if holds and s.widest_deg(beam_deg) > beam_deg + _SAME_BEAM_DEG:
            # Powers chosen now would have to be chosen again when the narrower beam is confirmed.
            self._settling |= renew
            return beam_deg, None
        if holds and not renew and not self._wasteful(s, here, beam_deg):
            return beam_deg, None
        self._settling = False
        if s.prices and (snug := self._model(s, here, beam_deg, -_HEADROOM_HOVER_DB)).serves_all:
            return beam_deg, snug
        return beam_deg, self._model(s, here, beam_deg)

    def _wasteful(self, s: Situation, here: LinkBudget, beam_deg: float) -> bool:
        if self._promised.all() and (s.power_dbm <= s.site.power_min_dbm).all():
            return False
        wary = self._model(s, here, beam_deg, _TRIM_DB).least
        if wary.served.all() and wary.margin_db > s.radio.sinr_margin_db:
            return s.would_repay(np.minimum(wary.power_dbm, self._least_dbm))
        # Near or past the site's capacity the powers swing widely, so only the fleet's cost counts.
        best = self._model(s, here, beam_deg).least
        as_many = best.served.sum() >= self._promised.sum()
        return as_many and self._saving_db(s, best.power_dbm, best.served) > max(s.radio.power_step_db, 1) + _TRIM_DB

    def _next_stretch(self, s: Situation, soon: LinkBudget, now: float, renew: bool) -> MeanSinr | None:
        """The dear devices get powers for the next stretch only, and all others for the whole way."""
        rounds_left = _ROUNDS - self._rounds
        due = rounds_left > 0 and now - max(self._sent_at, self._tried_at) >= _ROUND_PERIOD_S
        if not (renew or (due and not s.aloft.held.all())):
            return None
        self._tried_at, stretch_m = now, s.way.path.length_m / max(rounds_left, 1)
        if not renew and not self._may_save(s, soon):
            return None
        model = self._ahead(s, soon, stretch_m)
        if model.serves_all and not s.capped and len(s.site) < _LARGE_FLEET and not s.aloft.held.all():
            whole_dbm = np.fmax(model.least.power_dbm, s.power_dbm)
            drain_mw = s.drain_mw(whole_dbm)
            priced = drain_mw * (s.prices.weights if s.prices else s.site.burden)
            cheap = (priced < _WORTH_A_COMMAND * priced.max()) | (drain_mw < _DEAR * s.least_saving_mw)
            budget = s.budget(max(2 * s.way.soon_m + _SHORTEST_STRETCH_M, stretch_m))
            if (stretch := self._along(s, budget, _HEADROOM_STRETCH).above(whole_dbm, cheap)).serves_all:
                model = stretch
        as_safe = model.least.served[self._promised].all() and model.least.margin_db >= self._promised_db
        return model if renew or (as_safe and self._worth_a_round(s, model.least, rounds_left)) else None

    def _may_save(self, s: Situation, soon: LinkBudget) -> bool:
        """No stretch is cheaper than its first seconds, which take less work to price."""
        if self._saving_db(s, s.site.power_min_dbm, self._promised) <= _WORTH_A_ROUND_DB:
            return False
        if self._overloaded:
            return True
        first = self._along(s, soon, 1.0)
        return not first.serves_all or self._saving_db(s, first.least.power_dbm, first.least.served) > _WORTH_A_ROUND_DB

    def _worth_a_round(self, s: Situation, allocation: Allocation, rounds_left: int) -> bool:
        """The rounds must last to the end of the move. Even steps in the square root of the cost waste least."""
        if self._saving_db(s, allocation.power_dbm, allocation.served) <= _WORTH_A_ROUND_DB:
            return False
        budget = link_budget(s.site, s.radio, np.array([s.way.path.end.xyz]), 0.0)
        end_deg = self._beam_for(s, budget, 1.0)
        end = replace(self._model(s, budget, end_deg), widest_deg=end_deg).least
        present, proposed, final = (
            math.sqrt(s.cost(dbm)) for dbm in (s.power_dbm, allocation.power_dbm, end.power_dbm)
        )
        return present - proposed >= (present - final) / (rounds_left + 1)

    def _saving_db(self, s: Situation, power_dbm: Floats, served: Mask) -> float:
        before, after = s.cost(s.power_dbm, self._promised), s.cost(power_dbm, served)
        return 10 * math.log10(before / after) if before > 0 and after > 0 else 0.0

    def _ahead(self, s: Situation, soon: LinkBudget, stretch_m: float) -> MeanSinr:
        """For as much of the path as one beam and one set of powers serve without losing a device or margin."""
        length_m, reference = s.way.path.length_m, self._along(s, soon)
        shortest_m = min(max(2 * s.way.soon_m, stretch_m), length_m)
        # If a large fleet cannot all be served, a longer stretch seldom serves as many, and each try is slow.
        if self._overloaded and len(s.site) >= _LARGE_FLEET:
            return self._along(s, s.budget(shortest_m))
        while not (model := self._along(s, s.budget(length_m))).serves_all:
            as_many = model.least.served.sum() >= reference.least.served.sum()
            if as_many and (model.least.margin_db >= reference.least.margin_db or length_m <= shortest_m):
                break
            if length_m <= shortest_m:
                # No powers serve even the shortest stretch. If possible, serve all here and command again soon.
                return reference if reference.least.served.all() else model
            length_m = max(length_m / 2, shortest_m)
        return model

    def _spend(self, s: Situation, model: MeanSinr, now: float) -> Floats | None:
        """Each device's last command is kept for the arrival."""
        allocation = _settled(s, model)
        self._least_dbm = np.where(s.aloft.held, np.inf, model.least.power_dbm)
        whole = allocation.margin_db >= s.radio.sinr_margin_db - _HEADROOM_HOVER_DB
        self._promised, self._promised_db = allocation.served, s.radio.sinr_margin_db if whole else allocation.margin_db
        changed = ~(np.abs(allocation.power_dbm - s.power_dbm) < 1e-6)
        if s.way.move is not None:
            over_cap = s.capped & (s.power_dbm > s.site.power_max_dbm)
            changed &= (self._counts < COMMANDS_PER_MOVE - 1) | over_cap
        if not changed.any():
            return None
        self._counts = self._counts + changed
        self._rounds, self._sent_at = self._rounds + 1, now
        return np.where(changed, allocation.power_dbm, np.nan)


def _settled(s: Situation, model: MeanSinr) -> Allocation:
    """A device keeps a power that is not worth a command to lower, unless that costs another its service or margin."""
    band = Band(least_saving_mw=s.least_saving_mw * model.serves_all)
    present = s.setting(np.fmin(np.fmax(s.power_dbm, s.site.power_min_dbm), s.site.power_max_dbm))
    setting, allocation = settle(s.menu, model, band, present, ~s.aloft.held, 2 if band.least_saving_mw else 1)
    as_good = allocation.served.sum() >= model.least.served.sum() and allocation.margin_db >= model.least.margin_db
    return replace(allocation, power_dbm=setting.power_dbm) if as_good else model.least
