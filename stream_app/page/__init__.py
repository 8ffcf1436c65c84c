"""The operator's page. One front end gets its data either from `server`, or embedded in a `report`."""
