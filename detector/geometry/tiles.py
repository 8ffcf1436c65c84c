"""Tiles with a halo of δ, on the globe or on a plane, and the geometry of regions there."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import shapely
from shapely.affinity import translate
from typing_extensions import override

from detector.geometry import projection
from detector.geometry.lattice import HALO_PITCHES, Lattice
from detector.geometry.projection import EARTH_KM, KM_PER_DEGREE, Pair
from detector.geometry.shapes import polygons_of
from detector.settings import ModelSettings

# A tile's number packs its band and column, and stays exact as a JSON number.
_BAND_ZERO, _COLUMN_ZERO, _COLUMN_BITS = 1 << 23, 1 << 27, 28

Point = tuple[float, float]  # in the map's coordinates
Centre = np.ndarray | float  # one for each point, or one for all


def _number(band: np.ndarray, column: np.ndarray) -> np.ndarray:
    return ((band + _BAND_ZERO) << _COLUMN_BITS) + column + _COLUMN_ZERO


def _band_and_column(tile: np.ndarray) -> Pair:
    return (tile >> _COLUMN_BITS) - _BAND_ZERO, (tile & ((1 << _COLUMN_BITS) - 1)) - _COLUMN_ZERO


def _nearest(value: np.ndarray) -> np.ndarray:
    return np.floor(np.clip(value, 2 - _BAND_ZERO, _BAND_ZERO - 2) + 0.5).astype(np.int64)


def _spans(first: np.ndarray, last: np.ndarray) -> Pair:
    """Every (i, k) with first[i] <= k <= last[i]."""
    counts = last - first + 1
    index = np.repeat(np.arange(len(first)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts - first)[index]


class Grid(ABC):
    """A division of the map into tiles, each of which also sees a halo of δ around it.

    `origin` is the centre of one tile, so that no seam runs through the middle of the catalog.
    """

    km_per_unit = KM_PER_DEGREE  # northward
    is_flat = False

    def __init__(self, delta_km: float, tile_km: float, origin: tuple[float, float]) -> None:
        self.delta_km, self.tile_km, self.origin = delta_km, tile_km, origin
        self._centres = lru_cache(maxsize=4096)(lambda tile: self._centre(np.array([tile])))

    def route(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, ...]:
        """(event index, tile, x, y) for each tile that holds an event in its area or halo, in event order."""
        longitude, latitude = np.asarray(longitude, float), np.asarray(latitude, float)
        index, tile = self._candidates(longitude, latitude)
        x, y = self.to_km(longitude[index], latitude[index], *self._centre(tile))
        bands, which = np.unique(_band_and_column(tile)[0], return_inverse=True)
        sizes = np.array([self._band_lattice(int(band))[1:] for band in bands]).reshape(-1, 2)
        reach = sizes[which] * self.delta_km / 4
        seen = (np.abs(x) < reach[:, 0]) & (np.abs(y) < reach[:, 1])
        # Rounded to millimetres, because processors differ in the last bits of a sine.
        return index[seen], tile[seen], x[seen].round(6), y[seen].round(6)

    def lattice(self, tile: int) -> Lattice:
        """The nodes on which a tile's boxes are centred."""
        return self._band_lattice((tile >> _COLUMN_BITS) - _BAND_ZERO)

    def on_the_map(self, tile: int, x: np.ndarray, y: np.ndarray) -> Pair:
        """Convert km from a tile's centre to map coordinates.

        They are rounded to about a centimetre, so that every tile that sees an event finds the same position.
        """
        digits = math.floor(math.log10(self.km_per_unit) + 5)
        east, north = self.from_km(x, y, *self._centres(tile))
        return east.round(digits), north.round(digits)

    def outline(
        self, cells: np.ndarray, corner: np.ndarray, side: float, centre: Point
    ) -> shapely.MultiPolygon:
        """The region of a mask of square cells, whose south-west `corner` is in kilometres from `centre`."""
        edges = np.diff(cells.astype(np.int8), axis=1, prepend=0, append=0)
        (column, south), (_, north) = np.nonzero(edges == 1), np.nonzero(edges == -1)
        strips = shapely.simplify(shapely.union_all(shapely.box(column, south, column + 1, north)), 0)
        if strips.is_empty:
            return shapely.MultiPolygon()
        return self.region(shapely.transform(strips, lambda points: corner + points * side), centre)

    def region(self, shape: shapely.Geometry, centre: Point) -> shapely.MultiPolygon:
        """The region of a shape that is drawn in kilometres from `centre`."""
        return self.union(self._place(shape, *centre))

    @staticmethod
    def union(regions: Iterable[shapely.Geometry]) -> shapely.MultiPolygon:
        """The union of regions: valid, and wound by the right-hand rule."""
        valid = [region if region.is_valid else shapely.make_valid(region) for region in regions]
        return polygons_of(valid[0] if len(valid) == 1 else shapely.union_all(valid))

    def near(self, one: shapely.Geometry, other: shapely.Geometry, km: float) -> bool:
        """Whether two regions come within `km` of each other."""
        centre = shapely.get_coordinates(one)[0]

        def flatten(points: np.ndarray) -> np.ndarray:
            return np.stack(self.to_km(points[:, 0], points[:, 1], *centre), axis=1)

        first, second = (flatten(shapely.get_coordinates(region)) for region in (one, other))
        if (first.min(0) - second.max(0) > km).any() or (second.min(0) - first.max(0) > km).any():
            return False
        if (
            np.abs(second).max() > EARTH_KM > np.abs(first).max()
            and np.hypot(*second.T).min() > 1.5 * EARTH_KM
        ):
            return False  # the far side of the globe is smeared round the rim of the projection
        return bool(shapely.dwithin(shapely.transform(one, flatten), shapely.transform(other, flatten), km))

    @abstractmethod
    def home(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """The one tile that each point belongs to."""

    @abstractmethod
    def cartesian(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """3-D coordinates in km. Straight-line distances between them are accurate for nearby points."""

    @abstractmethod
    def area_km2(self, region: shapely.Geometry) -> float:
        """The area of a region that is given in the map's coordinates."""

    @abstractmethod
    def to_km(self, longitude: np.ndarray, latitude: np.ndarray, east: Centre, north: Centre) -> Pair:
        """Kilometres from the point (east, north)."""

    @abstractmethod
    def from_km(self, x: np.ndarray, y: np.ndarray, east: Centre, north: Centre) -> Pair:
        """The inverse of `to_km`."""

    @abstractmethod
    def _candidates(self, longitude: np.ndarray, latitude: np.ndarray) -> Pair:
        """(point index, tile) for at least every tile that sees a point."""

    @abstractmethod
    def _centre(self, tile: np.ndarray) -> Pair:
        """The centre of each tile, in the map's coordinates."""

    @abstractmethod
    def _band_lattice(self, band: int) -> Lattice:
        """The lattice that all tiles of a band share."""

    @abstractmethod
    def _place(self, shape: shapely.Geometry, east: float, north: float) -> list[shapely.Geometry]:
        """A shape in kilometres from (east, north), as pieces in the map's coordinates."""

    def _lattice_covering(self, half_width: float, half_height: float) -> Lattice:
        columns, rows = (
            2 * (math.ceil(2 * half / self.delta_km - 0.25) + HALO_PITCHES)
            for half in (half_width, half_height)
        )
        return Lattice(self.delta_km, columns, rows)


class PlaneGrid(Grid):
    """Square tiles on a plane, where `longitude` is x and `latitude` is y."""

    is_flat = True

    def __init__(
        self, delta_km: float, tile_km: float, origin: tuple[float, float], km_per_unit: float
    ) -> None:
        super().__init__(delta_km, tile_km, origin)
        self.km_per_unit = km_per_unit
        self._side = tile_km / km_per_unit

    @override
    def home(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        return _number(
            _nearest((latitude - self.origin[1]) / self._side),
            _nearest((longitude - self.origin[0]) / self._side),
        )

    @override
    def cartesian(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        return np.c_[longitude, latitude, np.zeros_like(latitude)] * self.km_per_unit

    @override
    def area_km2(self, region: shapely.Geometry) -> float:
        return float(region.area * self.km_per_unit**2)

    @override
    def to_km(self, longitude: np.ndarray, latitude: np.ndarray, east: Centre, north: Centre) -> Pair:
        return (longitude - east) * self.km_per_unit, (latitude - north) * self.km_per_unit

    @override
    def from_km(self, x: np.ndarray, y: np.ndarray, east: Centre, north: Centre) -> Pair:
        return east + x / self.km_per_unit, north + y / self.km_per_unit

    @override
    def _candidates(self, longitude: np.ndarray, latitude: np.ndarray) -> Pair:
        reach = 1.5 * self.delta_km / self.tile_km
        x, y = (longitude - self.origin[0]) / self._side, (latitude - self.origin[1]) / self._side
        index, band = _spans(_nearest(y - reach), _nearest(y + reach))
        pair, column = _spans(_nearest(x[index] - reach), _nearest(x[index] + reach))
        return index[pair], _number(band[pair], column)

    @override
    def _centre(self, tile: np.ndarray) -> Pair:
        band, column = _band_and_column(tile)
        return self.origin[0] + column * self._side, self.origin[1] + band * self._side

    @override
    def _band_lattice(self, band: int) -> Lattice:
        return self._lattice_covering(self.tile_km / 2, self.tile_km / 2)

    @override
    def _place(self, shape: shapely.Geometry, east: float, north: float) -> list[shapely.Geometry]:
        return [shapely.transform(shape, lambda points: points / self.km_per_unit + (east, north))]


class GlobeGrid(Grid):
    """Bands of latitude, each cut into as many tiles as make them about square."""

    def __init__(self, delta_km: float, tile_km: float, origin: tuple[float, float]) -> None:
        super().__init__(delta_km, tile_km, origin)
        self._height = tile_km / KM_PER_DEGREE
        self._measured = lru_cache(maxsize=None)(self._measure)

    @override
    def home(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        band = self._band(latitude)
        columns = self._columns(band)
        return _number(band, _nearest((longitude - self.origin[0]) / 360 * columns) % columns)

    @override
    def cartesian(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        lon, lat = np.radians(longitude), np.radians(latitude)
        return np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)] * EARTH_KM

    @override
    def area_km2(self, region: shapely.Geometry) -> float:
        def equal_area(points: np.ndarray) -> np.ndarray:
            angles = np.radians(points)
            return np.c_[angles[:, 0], np.sin(angles[:, 1])] * EARTH_KM

        return float(shapely.transform(region, equal_area).area)

    @override
    def to_km(self, longitude: np.ndarray, latitude: np.ndarray, east: Centre, north: Centre) -> Pair:
        return projection.to_km(longitude, latitude, east, north)

    @override
    def from_km(self, x: np.ndarray, y: np.ndarray, east: Centre, north: Centre) -> Pair:
        longitude, latitude = projection.to_degrees(x, y, east, north)
        return projection.wrap(longitude), latitude

    def _band(self, latitude: np.ndarray) -> np.ndarray:
        return _nearest((np.clip(latitude, -90 + 1e-9, 90 - 1e-9) - self.origin[1]) / self._height)

    def _edges(self, band: np.ndarray) -> Pair:
        middle = self.origin[1] + band * self._height
        return np.maximum(middle - self._height / 2, -90), np.minimum(middle + self._height / 2, 90)

    def _columns(self, band: np.ndarray) -> np.ndarray:
        widest = np.clip(0, *self._edges(band))
        return np.maximum(1, np.ceil(360 * np.cos(np.radians(widest)) / self._height - 1e-6)).astype(np.int64)

    @override
    def _candidates(self, longitude: np.ndarray, latitude: np.ndarray) -> Pair:
        # Meridians converge, so towards a pole a tile's rectangle reaches further past its own sector.
        to_pole = np.maximum(90 - np.abs(latitude), 1e-9)
        reach = 1.9 * self.delta_km / KM_PER_DEGREE + self._height * np.minimum(1, self._height / to_pole)
        index, band = _spans(self._band(latitude - reach), self._band(latitude + reach))
        columns = self._columns(band)
        farthest = np.minimum(np.abs(latitude) + reach, 90)
        turn = np.minimum(0.5, reach / 360 / np.maximum(np.cos(np.radians(farthest)), 1e-9))[index]
        around = (longitude[index] - self.origin[0]) / 360
        first = _nearest((around - turn) * columns)
        pair, column = _spans(first, np.minimum(_nearest((around + turn) * columns), first + columns - 1))
        return index[pair], _number(band[pair], column % columns[pair])

    @override
    def _centre(self, tile: np.ndarray) -> Pair:
        band, column = _band_and_column(tile)
        south, north = self._edges(band)
        return projection.wrap(self.origin[0] + column * 360 / self._columns(band)), (south + north) / 2

    @override
    def _band_lattice(self, band: int) -> Lattice:
        return self._measured(band)

    def _measure(self, band: int) -> Lattice:
        south, north = self._edges(np.array(band))
        sector = np.meshgrid(
            np.linspace(0, 180 / self._columns(np.array(band)), 17), np.linspace(south, north, 17)
        )
        x, y = projection.to_km(sector[0], sector[1], 0, (south + north) / 2)
        return self._lattice_covering(np.abs(x).max(), np.abs(y).max())

    @override
    def _place(self, shape: shapely.Geometry, east: float, north: float) -> list[shapely.Geometry]:
        pole = float(projection.to_km(0, math.copysign(90, north), 0, north)[1])
        to_pole = shape.distance(shapely.Point(0, pole))
        if to_pole < 2 * self.tile_km + np.abs(shape.bounds).max():
            # Cut from the pole away from the tile, where longitudes jump by 360°.
            slit = shapely.LineString([(0, pole), (0, pole + math.copysign(EARTH_KM, pole))])
            shape = shape.difference(slit.buffer(self.delta_km / 100, cap_style="square"))
        shape = shapely.segmentize(shape, max(self.delta_km / 50, min(to_pole / 200, 25)))
        placed = shapely.transform(
            shape,
            lambda points: np.stack(projection.to_degrees(points[:, 0], points[:, 1], east, north), 1).round(
                7
            ),
        )
        west_edge, _, east_edge, _ = placed.bounds
        if west_edge >= -180 and east_edge <= 180:
            return [placed]
        placed, world = shapely.make_valid(placed), shapely.box(-180, -90, 180, 90)
        return [translate(placed, turn) & world for turn in (-360, 0, 360)]


def make_grid(settings: ModelSettings, origin: tuple[float, float]) -> Grid:
    """The grid that a model's settings describe."""
    if settings.plane:
        return PlaneGrid(settings.delta_km, settings.tile_km, origin, settings.plane.km_per_unit)
    return GlobeGrid(settings.delta_km, settings.tile_km, origin)
