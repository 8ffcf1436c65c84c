"""How soon and how well changes are found. `python -m benchmarks.detection --help` lists the measures."""
