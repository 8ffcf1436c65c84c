"""Normalises areas to MultiPolygons, the form in which they are stored and published."""

import shapely


def polygons_of(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """The polygons of a shape, wound by the right-hand rule, without the lines and points that cuts leave."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.orient_polygons(
        shapely.multipolygons(parts[shapely.area(parts) > 0]) or shapely.MultiPolygon()
    )


def identical(one: shapely.Geometry, other: shapely.Geometry) -> bool:
    """Whether two shapes have the same vertices in the same order.

    Faster than `==`, which loops in Python.
    """
    return one is other or bool(shapely.equals_identical(one, other))
