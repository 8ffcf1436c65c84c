"""How much input is taken. Each limit is far above real use."""

MIB = 1 << 20

FILE_BYTES = 1024 * MIB  # after unpacking
MESSAGE_BYTES = 16 * MIB
MESSAGE_EVENTS = 100_000
FIELDS = 2000  # of one record, or columns of a table
NESTING = 64  # levels of JSON or XML
FIELD_CHARACTERS = 512  # of a field that is used: an id, a type, a time, a number
ALIASES = 100
LINE_CHARACTERS = 16 * MIB  # of a table or of JSON Lines
LINES = 5_000_000  # beyond these, a file whose lines are nearly all empty is refused
WASTED_ROWS = 100_000  # without an event, beyond ten for each event so far
CASES = 100_000  # in the `count` of one row
ALL_CASES = 10_000_000  # that the counts of a catalog add
SHEET_CELLS = 100_000_000  # between a sheet's first cell and its last
