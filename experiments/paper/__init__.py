"""The tables and figures of Peköz, Köse and Arslan, from our own cell."""
