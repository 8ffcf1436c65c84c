"""The one engine that `replay`, `Monitor` and the worker drive.

A `Router` turns messages into changes to tiles. Each `Tile` scores its rows, rewinding where it must, and
reports its findings. The `Ledger` folds the reports into alarms and says which alerts to publish.
"""
