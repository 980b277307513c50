"""The gNB, the UEs and the controller, and what passes between them."""
