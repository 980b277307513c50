"""What the levels of the links show: a weak link, a step, and a link that has died."""
