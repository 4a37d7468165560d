"""What happens to rows before any network sees them. The rivals may use all of it."""
