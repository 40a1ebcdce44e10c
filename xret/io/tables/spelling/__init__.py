"""How tables write their numbers, their dates and the headings of their columns."""
