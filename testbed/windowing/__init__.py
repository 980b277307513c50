"""Extensionless windowing (Peköz, Köse and Arslan). `reference` holds a plain twin of each part."""
