"""Speed, scale and accuracy of near-duplicate detection."""
