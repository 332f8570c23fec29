"""What the methods return, and tables made from it."""
