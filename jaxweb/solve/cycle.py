"""Find out how many periods of a cycle can be skipped.

A step is cut short at each peak of one species. Every period is then taken with the same steps, so the states at the
peaks follow a smooth map, free of the solver's noise. Their first differences give the drift in a period, and their
second differences say for how many periods that drift can be extrapolated within the tolerance. A rare species that
still declines or recovers thus goes on doing so. Chaos never passes the test.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxweb.model.pools import changing, is_pool, relative
from jaxweb.numerics.control import row_of, when
from jaxweb.numerics.exponential import exp
from jaxweb.solve.quartic import Quartic

_FIRST_LOOK = 128  # steps; most runs that settle have ended by then
_MOST_PEAKS = 6  # in one period
_FEWEST_SKIPPED = 4  # peaks
_MOST_RISE = 1.0  # in ln biomass, in one skip: a species' effect on others grows faster than second differences show
_ROUNDING = 1e-12


class Watch(NamedTuple):
    """What is followed from step to step."""

    watched: Float[Array, " species"]  # 1 for the species whose peaks mark the periods; all 0 until there is one
    rising: Array
    at_peak: Array
    low: Float[Array, " species"]  # of each ln biomass, since the last peak
    bending: Float[Array, " species"]  # how much each path has curved since then
    steps: Array  # since then
    patience: Array  # after this many steps without a peak, another species is watched
    until: Array  # the end of a skip that has been planned but not yet taken; otherwise infinite

    @classmethod
    def begin(cls, size: int) -> Self:
        return cls(
            watched=jnp.zeros(size),
            rising=jnp.array(False),
            at_peak=jnp.array(False),
            low=jnp.zeros(size),
            bending=jnp.zeros(size),
            steps=jnp.array(0),
            patience=jnp.array(_FIRST_LOOK),
            until=jnp.array(jnp.inf),
        )

    def peak(self, path: Quartic, accepted: Array) -> Array:
        """The fraction of this step at which the watched species peaks; 1 if it does not."""

        def locate() -> Array:
            one = jax.tree.map(lambda leaf: jnp.sum(self.watched * leaf) if leaf.ndim else leaf, path)
            early, late = one.turning_points()
            return jnp.where(one.at(early) >= one.at(late), early, late)

        return when(accepted & self.rising & ~self._rises(path), locate, jnp.ones(()))

    def _rises(self, path: Quartic) -> Array:
        return jnp.sum(self.watched * path.slope(1.0)) > 0

    def after(self, path: Quartic, accepted: Array) -> "Watch":
        rises = jnp.where(accepted, self._rises(path), self.rising)
        return self._replace(
            rising=rises,
            at_peak=self.rising & ~rises,
            low=jnp.minimum(self.low, path.lower_bound()),
            bending=self.bending + jnp.abs(path.bow),
            steps=self.steps + 1,
        )

    def is_due(self, time: Array) -> Array:
        return self.at_peak | (self.steps >= self.patience) | (time >= self.until)

    def cleared(self, log_biomass: Array, alive: Array, until: Array | float) -> "Watch":
        """For the stretch that starts here. If no peak came, the species whose biomass wavers most is watched next."""
        most = jnp.argmax(jnp.where(alive, self.bending * exp(log_biomass), -1.0))
        return Watch.begin(len(alive))._replace(
            watched=jnp.where(self.at_peak, self.watched, jnp.arange(len(alive)) == most),
            low=log_biomass,
            patience=self._next_patience,
            until=jnp.asarray(until),
        )

    def after_skip(self, log_biomass: Array) -> "Watch":
        return Watch.begin(len(log_biomass))._replace(
            watched=self.watched, at_peak=jnp.array(True), low=log_biomass, patience=self._next_patience
        )

    @property
    def _next_patience(self) -> Array:
        return jnp.where(self.steps >= self.patience, 2 * self.patience, self.patience)


class Peaks(NamedTuple):
    """The last few peaks, the latest first."""

    time: Array
    log_biomass: Float[Array, "peak species"]
    low: Float[Array, "peak species"]  # between each and the one before
    seen: Array  # in a row, with the same species alive
    living: Array
    bend: Array  # for 1, 2, ... peaks in a period: the largest second difference, fading slowly

    @classmethod
    def begin(cls, size: int) -> Self:
        rows = jnp.zeros((2 * _MOST_PEAKS + 1, size))
        return cls(
            time=rows[:, 0],
            log_biomass=rows,
            low=rows,
            seen=jnp.array(0),
            living=jnp.array(0),
            bend=jnp.zeros(_MOST_PEAKS),
        )

    def including(self, watch: Watch, time: Array, log_biomass: Array, alive: Array) -> "Peaks":
        latest = zip((time, log_biomass, watch.low), (self.time, self.log_biomass, self.low), strict=True)
        time, log_biomass, low = (jnp.concatenate([new[None], old[:-1]]) for new, old in latest)
        seen = jnp.where(watch.at_peak & (jnp.sum(alive) == self.living), self.seen + 1, 0)
        return Peaks(time, log_biomass, low, seen, jnp.sum(alive), self.bend)

    def plan(
        self, alive: Array, pooled: int, log_threshold: Array, t_end: Array, tolerance: Array
    ) -> tuple["Peaks", Array, Array]:
        """The time and the state at the end of a skip from the latest peak. The time is infinite if none is due."""
        lags, times = jnp.arange(1, _MOST_PEAKS + 1), self.time
        states = jnp.where(changing(alive, pooled)[None, :], self.log_biomass, 0.0)
        period, drift = times[0] - times[1 : _MOST_PEAKS + 1], states[:1] - states[1 : _MOST_PEAKS + 1]
        rise = relative(drift, states[0], states[0], pooled)
        if pooled:  # a skip may take half of a pool, and so never empties it
            rise = jnp.where(is_pool(len(alive), pooled)[None, :], 2 * jnp.abs(rise), rise)
        slip = jnp.abs(2 * period - (times[0] - times[2::2])) / period  # of the phase
        second = relative(2 * drift - (states[:1] - states[2::2]), states[0], states[0], pooled)
        second = jnp.maximum(jnp.max(jnp.abs(second), axis=1), slip)
        # One small difference may be chance, so a large one is forgotten only gradually.
        known = self.seen > 2 * lags + 1
        bend = jnp.maximum(second + _ROUNDING, jnp.where(known, self.bend / 4, 0.0))
        growth = jnp.where(bend > 10 * _ROUNDING, bend / self.bend - 1, 0.0)  # from peak to peak

        accurate = jnp.sqrt(2 * tolerance / bend)
        pace = jnp.maximum(jnp.maximum(jnp.max(rise, axis=1) / _MOST_RISE, growth * lags), 1e-300)
        allowed = jnp.minimum((t_end - times[0]) / period - 0.01, 1 / pace)
        best = jnp.argmax(jnp.where(known & (period > 0), lags * jnp.minimum(accurate, allowed), 0.0))
        lag, known, period, drift, accurate, allowed, growth = row_of(
            (lags, known, period, drift, accurate, allowed, growth), best
        )

        # Troughs may close half their distance to the threshold, so that a death is always met in an ordinary step.
        low = self.low[:_MOST_PEAKS]
        sinking = jnp.maximum(lax.dynamic_slice_in_dim(self.low, lag, _MOST_PEAKS) - low, 1e-300)
        room = (low - log_threshold[None, :]) / (2 * sinking)
        allowed = jnp.minimum(allowed, jnp.min(jnp.where((lags <= lag)[:, None] & alive[None, :], room, jnp.inf)))

        # While the cycle converges quickly, waiting for one more peak buys a longer skip.
        ripe = (allowed <= accurate) | (growth * self.seen > -2)
        periods = jnp.floor(jnp.minimum(accurate, allowed))
        time = jnp.where(known & ripe & (periods * lag >= _FEWEST_SKIPPED), times[0] + periods * period, jnp.inf)
        return self._replace(bend=bend), time, self.log_biomass[0] + periods * drift
