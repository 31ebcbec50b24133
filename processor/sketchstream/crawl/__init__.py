"""What the three page features share: parsing, main text, URLs and links."""
