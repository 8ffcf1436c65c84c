"""The speed and memory of the detector, with no broker or database."""
