"""How much input is taken. Each limit is far above real use."""

MIB = 1 << 20

FILE_BYTES = 1024 * MIB  # after unpacking
MESSAGE_BYTES = 16 * MIB
MESSAGE_EVENTS = 100_000
FIELDS = 2000  # of one record, or columns of a table
NESTING = 64  # levels of JSON or XML
FIELD_CHARACTERS = 512  # of a field that is used: an id, a type, a time, a number
ALIASES = 100
