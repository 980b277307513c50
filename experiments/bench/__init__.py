"""`testbed bench`: how long each stage of an exchange takes on this host."""
