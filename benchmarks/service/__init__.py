"""The speed of the worker on Apache Kafka and PostGIS. See `python -m benchmarks.service --help`."""
