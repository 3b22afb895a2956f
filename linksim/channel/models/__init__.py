"""Models of multipath, and of what a report knows of it."""
