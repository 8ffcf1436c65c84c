"""Fills NUMBA_CACHE_DIR with what `fit`, `replay` and a worker compile. It is the same for every model."""

from detector import fit, simulate
from stream_app.service.warming import warm_up

if __name__ == "__main__":
    warm_up(fit(simulate.hawkes(5, 200, branching=0.3), delta="5km", arl="30d"))
