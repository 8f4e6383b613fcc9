"""From a table's rows to a day's readings, prices or sessions."""
