"""The operator's page: one front end, whose data comes from `server` or lies in a `report`."""
