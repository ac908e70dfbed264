"""The one place that keeps the names of earlier releases working.

The package switches it on when it is imported, and no other part of the library uses it.

Users' notebooks import from where things lay when their copy was made. `names.py` lists what has
moved since, and `forwarding.py` makes those imports work. The other modules hold code that only such
notebooks call.
"""
