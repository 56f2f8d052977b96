"""What recordings tell: validation, identification and diagnosis."""
