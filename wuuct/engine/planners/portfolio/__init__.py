"""`selection="portfolio"`: ways of finding one player's best line compete for the budget."""
