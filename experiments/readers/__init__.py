"""One reader for meter exports, price files and lists of charging sessions.

A file becomes a `Grid` of text cells, then a `Table` with a header. One pass over the table keeps
the rows near the days wanted; everything else is worked out from those. `datafile.py` is the door.
"""
