"""Reads catalogs as agencies publish them. docs/catalogs.md lists the formats and options.

`formats` turns a file into rows, `columns` decides which of a row's values is the time, the position and so
on, and `values` reads each of those. `catalog` joins the files into one list of events.
"""
