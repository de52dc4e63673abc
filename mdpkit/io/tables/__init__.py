"""The one reader and the one writer of tables, whatever they hold."""
