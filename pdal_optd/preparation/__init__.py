"""What comes before any ranking: which points take part, in what frame, and how dense they are."""
