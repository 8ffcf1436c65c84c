"""A throw-away Apache Kafka and PostGIS on loopback, for development and tests."""
