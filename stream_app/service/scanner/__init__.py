"""The stage that scans batches tile by tile, and folds the scored events into alarms."""
