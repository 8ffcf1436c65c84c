"""The CUSUM statistics of each tile, their thresholds, and the choice of which crossings to report."""
