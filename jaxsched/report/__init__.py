"""Results for people: pages that open offline, and the words that they share with the terminal."""
