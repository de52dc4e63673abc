"""The best policy among those that keep some limits (Altman 1999)."""
