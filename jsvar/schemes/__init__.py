"""Whatever solves for an impact matrix, and the reports on those solutions."""
