"""Keep the search for modes out of the neck of a funnel.

Where each observation has a latent value of its own, the joint density rises without bound as the sd of the errors goes
to 0. There is next to no mass in that neck, but every climb ends there, and a chain that started there would never get
out. So the way up is weighed by normal approximations. If the mass falls as the density rises, the sd is held where
the mass was greatest, at the *mouth* of the funnel, and the other parameters climb again.
"""

import numpy as np

from gibbscr.engine.survey.modes import Peak, Search

_MOST_FUNNELS = 4  # each needs all the climbs again
_STIFF = 1e3  # A peak that is less stiff is at most 30 times as narrow as was guessed, and is no neck.
_STIFFER = 100  # the least factor by which a neck is stiffer than its mouth
_TOO_STIFF_TO_WEIGH = 1e10  # beyond this, rounding spoils the curvature
_EARLY_STAGES = (4, 16)  # the iterations after which a climb is likely to be still outside any neck
_STAGES = (2, 4, 8, 16, 32, 64, 128, 256)  # the iterations after which the way up is weighed
_HEAVIER = 4  # log units of mass by which a mouth must beat its neck, since both are weighed roughly


def outside_funnels(search: Search, peaks: list[Peak]) -> list[Peak]:
    """The same peaks if the highest is no neck. Otherwise those that are wide, or else new ones with the sd held."""
    for _ in range(_MOST_FUNNELS):
        highest = max(peaks, key=lambda peak: peak.log_density, default=None)
        if highest is None or (mouth := _mouth(search, highest)) is None:
            break
        most_stiffness = _STIFFER * search.stiffness(mouth)
        wide = [peak for peak in peaks if peak.arrived and search.stiffness(peak) < most_stiffness]
        best = max(wide, key=lambda peak: peak.log_density, default=None)
        if best and search.rough_log_mass(best) > search.rough_log_mass(mouth) - _HEAVIER:
            return wide
        if not search.hold_what_differs(mouth, highest):
            break
        climbed = [search.climb(peak.theta if peak.start is None else peak.start) for peak in peaks]
        peaks = [peak for peak in climbed if np.isfinite(peak.log_density)] or [mouth]
    return peaks


def _mouth(search: Search, peak: Peak) -> Peak | None:
    """The point on the way up to this peak that has the most mass around it, if the way on from there loses mass."""
    stiffness = search.stiffness(peak)
    if peak.start is None or stiffness < _STIFF:
        return None
    if all(stiffness < _STIFFER * search.stiffness(search.climb(peak.start, early)) for early in _EARLY_STAGES):
        return None
    way = _way_up(search, peak) + [peak] * (stiffness < _TOO_STIFF_TO_WEIGH)
    if not way:
        return None
    log_masses = [search.rough_log_mass(point) for point in way]
    best = int(np.argmax(log_masses))
    return way[best] if log_masses[best] > log_masses[-1] + _HEAVIER else None


def _way_up(search: Search, peak: Peak) -> list[Peak]:
    """Points of the climb to this peak, as far as they can be weighed."""
    assert peak.start is not None
    way, reached = list[Peak](), 0
    for iterations in _STAGES:
        point = search.climb(peak.start, iterations)
        if search.stiffness(point) >= _TOO_STIFF_TO_WEIGH:
            return way + _last_weighable(search, peak, reached, iterations)
        if point.arrived:
            break
        way.append(point)
        reached = iterations
    return way


def _last_weighable(search: Search, peak: Peak, enough: int, too_many: int) -> list[Peak]:
    """A climb gathers speed in a neck, so its last point that can be weighed is found by bisection, if there is one."""
    assert peak.start is not None
    found = []
    while too_many - enough > 1:
        iterations = (enough + too_many) // 2
        point = search.climb(peak.start, iterations)
        if search.stiffness(point) < _TOO_STIFF_TO_WEIGH:
            found, enough = [point], iterations
        else:
            too_many = iterations
    return found
