"""The CUSUMs of each tile, and the bar that says which of their crossings are news."""
