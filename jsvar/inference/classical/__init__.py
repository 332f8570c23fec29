"""Point estimates, and their bands by bootstrap, delta method or test inversion."""
