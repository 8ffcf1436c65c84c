"""Which of the types that seismic catalogs use are not earthquakes."""


def is_non_earthquake(event_type: str | None) -> bool:
    """True for blasts and the like. A missing type, or one from another field (`fire`), is not."""
    return event_type in ("quarry blast", "explosion")
