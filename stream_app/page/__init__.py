"""The operator's page: one front end, fed by `server` from the database or by `report` from the file itself."""
