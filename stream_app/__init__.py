"""Everything around the detector: command line, catalogs, feeds, Kafka, the store and the page."""
