"""From a file's coordinates to metres east and north of the eNB."""

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.config.settings import Scenario

_EQUATOR_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_2 = 6.69437999014e-3


def site_of(scenario: Scenario) -> Floats | None:
    """The eNB's longitude and latitude."""
    if scenario.enb_latitude_deg is None:
        return None
    return np.array([scenario.enb_longitude_deg, scenario.enb_latitude_deg])


def site_settings(site: Floats) -> str:
    return f"enb_latitude_deg = {site[1]:.6f} and enb_longitude_deg = {site[0]:.6f}"


def position_setting(xy_m: Floats) -> str:
    return f"enb_position_m = [{xy_m[0]:.12g}, {xy_m[1]:.12g}]"


def middle(points: Floats) -> Floats:
    """Of the rectangle round these [point, 2]."""
    centre: Floats = (np.nanmin(points, axis=0) + np.nanmax(points, axis=0)) / 2
    return centre


def from_degrees(lon_lat: Floats, site: Floats) -> Floats:
    """[point, 2] on the plane that touches the ellipsoid at the site.

    Each point keeps its straight distance from the site, so that the far side of the Earth is far.
    """
    lon, lat = np.radians(site)
    chord = _earth_centred(lon_lat) - _earth_centred(site[None])
    east = -np.sin(lon) * chord[0] + np.cos(lon) * chord[1]
    outward = np.cos(lon) * chord[0] + np.sin(lon) * chord[1]
    bearing = np.arctan2(east, np.cos(lat) * chord[2] - np.sin(lat) * outward)
    metres = np.linalg.norm(chord, axis=0)
    return np.stack([metres * np.sin(bearing), metres * np.cos(bearing)], axis=1)


def _earth_centred(lon_lat: Floats) -> Floats:
    lon, lat = np.radians(lon_lat).T
    radius = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_2 * np.sin(lat) ** 2)
    across = radius * np.cos(lat)
    up = radius * (1 - _ECCENTRICITY_2) * np.sin(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), up])


def could_be_degrees(points: Floats) -> bool:
    """Whether these [point, 2] are in range in either order, and span no more than a region."""
    largest = np.abs(points).max(axis=0)
    return bool(largest.max() <= 180 and largest.min() <= 90 and np.ptp(points, axis=0).max() <= 2)


def look_like_degrees(points: Floats) -> bool:
    """As metres, they would all be within arm's reach, and given to a millimetre or less."""
    if not len(points) or not could_be_degrees(points):
        return False
    spread = np.ptp(points, axis=0).max()
    decimals = 2 if 0 < spread <= 0.05 else 3
    return bool(spread <= 0.5 and np.abs(points - points.round(decimals)).max() > 1e-9)


def mostly_degrees(points: Floats) -> bool:
    """Whether they look like degrees, but for a few that lie far off, such as a lost fix."""
    if not points.any() or np.abs(points).max() > 1000:  # receivers write 999 for no fix
        return False
    fixes = points[points.any(axis=1)]
    distinct = np.unique(fixes[:: 1 + len(fixes) // 10_000], axis=0)
    centre = np.quantile(distinct, 0.5, axis=0, method="nearest")
    near = distinct[np.abs(distinct - centre).max(axis=1) <= 0.25]
    return look_like_degrees(points) or (2 * len(near) > len(distinct) and look_like_degrees(near))


def order_near(points: Floats, site: Floats | None) -> list[int] | None:
    """Which columns are longitude and latitude, if as such these points lie round the site."""
    if site is None or not len(points):
        return None
    orders = [[0, 1], [1, 0]]
    order = min(orders, key=lambda order: float(np.abs(middle(points)[order] - site).max()))
    return order if np.abs(points[:, order] - site).max() < 1 else None
