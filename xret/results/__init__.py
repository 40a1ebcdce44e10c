"""What is done with a finished result: significance, tables and the strongest lag."""
